/**
 * Counters on one link see the same packets, and records do not name packets. So for each period one
 * counter is billed, whole, and the others are not: the one that was counting for most of that
 * period, and of equals the one listed first.
 */
import type { Config } from './config.ts';
import type { Sql } from './store/database.ts';

interface Span {
  start: number;
  end: number;
}

export interface Batch extends Span {
  id: number;
  counter: string;
  period: number;
}

/** Time in which a counter was counting (`sign` 1), or a stall within such a time (-1). */
export interface Cover extends Span {
  counter: string;
  sign: number;
}

/** The whole periods that a batch touches. */
function spanOf({ start, end, period }: Batch): Span {
  const first = Math.floor(start / period) * period;
  return { start: first, end: Math.max(Math.ceil(end / period) * period, first + period) };
}

/** Batches whose periods overlap are judged together. With equal periods, each group is one period. */
function groupsOf(batches: Batch[]): (Span & { batches: Batch[] })[] {
  const groups: (Span & { batches: Batch[] })[] = [];
  const spans = batches.map((batch) => ({ ...spanOf(batch), batch })).sort((a, b) => a.start - b.start);
  for (const { start, end, batch } of spans) {
    const last = groups.at(-1);
    if (last && start < last.end) {
      last.end = Math.max(last.end, end);
      last.batches.push(batch);
    } else groups.push({ start, end, batches: [batch] });
  }
  return groups;
}

/** The ids of the batches that are not billed. `counters` are in order of preference. */
export function outranked(counters: string[], batches: Batch[], covers: Cover[]): number[] {
  return groupsOf(batches).flatMap((group) => {
    const times = counters.map(() => 0);
    for (const { counter, start, end, sign } of covers) {
      const overlap = Math.min(end, group.end) - Math.max(start, group.start);
      if (overlap > 0) times[counters.indexOf(counter)] += sign * overlap;
    }
    const billed = counters[times.indexOf(Math.max(...times))];
    return group.batches.filter(({ counter }) => counter !== billed).map(({ id }) => id);
  });
}

async function outrankedOn(sql: Sql, counters: string[]): Promise<number[]> {
  const among = `counter IN (${counters.map(() => '?')})`;
  // All of the link's batches, so that the verdict on one never depends on the dates of an export.
  const batches = await sql.all<Batch>(
    `SELECT id, counter, start_ms AS start, end_ms AS "end", period_ms AS period
     FROM batches WHERE records > 0 AND ${among}`,
    counters,
  );
  const covers = await sql.all<Cover>(
    `SELECT counter, since_ms AS start, until_ms AS "end", 1 AS sign
     FROM runs WHERE until_ms IS NOT NULL AND ${among}
     UNION ALL SELECT counter, start_ms, end_ms, -1 FROM gaps WHERE reason = 'stall' AND ${among}`,
    [...counters, ...counters],
  );
  return outranked(counters, batches, covers);
}

/** An SQL expression that is 1 for a row `b` of batches whose packets another counter is billed for. */
export async function duplicateTest(sql: Sql, links: Config['links']): Promise<string> {
  let ids = [0];
  for (const counters of Object.values(links)) ids = ids.concat(await outrankedOn(sql, counters));
  return `CASE WHEN b.id IN (${ids}) THEN 1 ELSE 0 END`;
}
