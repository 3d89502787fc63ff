/** Why a bill for a range may be short or wrong. Every export and the page say this. */
import { formatSize } from '../../lib/config/format-size.ts';
import { DAY, MINUTE } from '../calendar.ts';
import type { Config } from '../config.ts';
import type { Query } from '../query.ts';
import type { Range } from '../steps.ts';
import { clockDisputes } from './clocks.ts';
import { counterStates, gaps } from './counters.ts';
import type { Sql, Whole } from './database.ts';
import { rangeOf } from './usage.ts';

async function deliveryNotes(sql: Sql, config: Config, { calendar }: Query, to: number): Promise<string[]> {
  const states = await counterStates(sql, config);
  const notes = states.length === 0 ? ['No counter has delivered anything.'] : [];
  for (const { counter, completeUntil, missing, damaged } of states) {
    if (completeUntil === null) notes.push(`${counter} has delivered nothing.`);
    else if (completeUntil < to)
      notes.push(`${counter} has delivered only up to ${calendar.iso(completeUntil)}.`);
    if (missing + damaged > 0)
      notes.push(`${counter} has batches missing (${missing}) or damaged (${damaged}).`);
  }
  return notes;
}

async function clockNotes(sql: Sql): Promise<string[]> {
  return [...(await clockDisputes(sql))].map(([counter, ahead]) => {
    const size = Math.abs(ahead);
    const amount = size < 2 * DAY ? `${Math.round(size / MINUTE)} min` : `${Math.round(size / DAY)} days`;
    return (
      `${counter} finds the mediator's clock ${amount} ${ahead > 0 ? 'ahead' : 'behind'}, and keeps its own time. ` +
      "Correct the mediator's clock or, if that is right, start the mediator once with --trust-clock."
    );
  });
}

async function gapNotes(sql: Sql, query: Query): Promise<string[]> {
  const found = await gaps(sql, query);
  const { from = Number.NEGATIVE_INFINITY, to = Number.POSITIVE_INFINITY } = query;
  const length = found.reduce((sum, { start, end }) => sum + Math.min(end, to) - Math.max(start, from), 0);
  return found.length > 0
    ? [`Gaps in this range: ${found.length}, together ${Math.ceil(length / 1000)} s.`]
    : [];
}

async function recordNotes(sql: Sql, { from, to }: Range): Promise<string[]> {
  const inRange = 'b.start_ms >= ? AND b.start_ms < ?';
  const [{ astride, overloaded, doubt }] = await sql.all<Record<string, Whole | null>>(
    `SELECT
       (SELECT COUNT(*) FROM batches WHERE records > 0
          AND (start_ms < ? AND end_ms > ? OR start_ms < ? AND end_ms > ?)) AS astride,
       (SELECT COUNT(*) FROM batches b WHERE ${inRange}
          AND (warnings LIKE '%framesMissed%' OR warnings LIKE '%packetsWithoutRecord%')) AS overloaded,
       (SELECT SUM((SELECT SUM(r.bytes) FROM records r
          WHERE r.batch = b.id AND r.user_name = '' AND r.measures LIKE '%"inDoubt":true%'))
          FROM batches b WHERE ${inRange}) AS doubt`,
    [from, from, to, to, from, to, from, to],
  );
  const notes: string[] = [];
  if (astride)
    notes.push(`Periods that run across an end of this range: ${astride}. Each counts where it starts.`);
  if (overloaded) notes.push(`Periods in which a counter missed frames or their users: ${overloaded}.`);
  if (doubt)
    notes.push(`${formatSize(Number(doubt))} went to no user, because RADIUS left in doubt whose they are.`);
  return notes;
}

/** Sentences. None means that the range is complete. */
export async function caveats(sql: Sql, config: Config, query: Query): Promise<string[]> {
  const range = await rangeOf(sql, query);
  return [
    ...(await clockNotes(sql)),
    ...(await deliveryNotes(sql, config, query, range.to)),
    ...(await gapNotes(sql, query)),
    ...(await recordNotes(sql, range)),
  ];
}
