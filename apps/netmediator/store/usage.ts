/** Reads the stored records back: correlated, classified, filtered and summed. */
import { bitRate, type Direction, type UsageKey } from '../../lib/billing/records.ts';
import type { Config } from '../config.ts';
import { duplicateTest } from '../correlate.ts';
import type { Query } from '../query.ts';
import { compileRules } from '../rules.ts';
import { type Range, Steps } from '../steps.ts';
import type { Sql, Value, Whole } from './database.ts';

export type Policy = Pick<Config, 'links' | 'rules'>;

/** Every stored byte has exactly one of these. */
export type Verdict = 'billed' | 'excluded' | 'duplicate';

export interface Line extends Partial<UsageKey> {
  start: number;
  end: number;
  class?: string;
  counter?: string;
  verdict: Verdict;
  bytes: bigint;
  packets: bigint;
  flows: bigint;
  bitRate: number | null;
}

const SUMS = ['bytes', 'packets', 'flows', 'active_bytes', 'active_micros'] as const;

interface Row extends Record<(typeof SUMS)[number], Whole> {
  user_name: string;
  service: string;
  direction: Direction;
  counter: string;
  duplicate: number;
}

/** The query's range, with an open end closed where the records end. Its periods start from `first` to `last`. */
export async function rangeOf(sql: Sql, query: Query): Promise<Range & { first: number; last: number }> {
  const { step = 1, calendar } = query;
  const [stored] = await sql.all<Record<string, number | null>>(
    'SELECT MIN(start_ms) AS first, MAX(start_ms) AS last, MAX(end_ms) AS "end" FROM batches WHERE records > 0',
  );
  const from = query.from ?? Steps.startBefore(calendar, step, stored.first ?? 0);
  const steps = new Steps(calendar, step, from);
  const latest = Math.max(stored.last ?? 0, (stored.end ?? 0) - 1, from);
  const to = query.to ?? steps.startOf(steps.indexOf(latest) + 1);
  const first = Math.max(from, stored.first ?? from);
  return { from, to, first, last: Math.max(first, Math.min(to, stored.last ?? from)) };
}

function selection(range: Range, user: string | undefined): [string, Value[]] {
  const text = 'FROM batches b JOIN records r ON r.batch = b.id WHERE b.start_ms >= ? AND b.start_ms < ?';
  return user === undefined
    ? [text, [range.from, range.to]]
    : [`${text} AND r.user_name = ?`, [range.from, range.to, user]];
}

function labeller(
  policy: Policy,
): (row: Row) => UsageKey & { counter: string; class: string; verdict: Verdict } {
  const judge = compileRules(policy.rules);
  return ({ user_name, service, direction, counter, duplicate }) => {
    const key = { user: user_name || null, service, direction, counter };
    const judgement = judge(key);
    const verdict = judgement.exclude ? 'excluded' : 'billed';
    return { ...key, class: judgement.class, verdict: duplicate ? 'duplicate' : verdict };
  };
}

type Group = { head: Pick<Line, 'start' | 'end' | 'verdict'>; sums: bigint[] };

function* linesOf(groups: Map<string, Group>): Generator<Line> {
  for (const { head, sums } of groups.values()) {
    const [bytes, packets, flows, activeBytes, activeMicros] = sums;
    yield { ...head, bytes, packets, flows, bitRate: bitRate(Number(activeBytes), Number(activeMicros)) };
  }
  groups.clear();
}

/** Sums by time and by the query's dimensions, in order of time and then user, in bounded memory. */
export async function* usage(sql: Sql, policy: Policy, query: Query): AsyncGenerator<Line> {
  const range = await rangeOf(sql, query);
  const steps = new Steps(query.calendar, query.step ?? Math.max(1, range.to - range.from), range.from);
  const label = labeller(policy);
  const byUser = query.by.includes('user');
  const needsUser = byUser || policy.rules.some((rule) => rule.user !== undefined);
  const [source, values] = selection(range, query.user);
  const rows = sql.each<Row & { slot: number }>(
    `SELECT ${steps.sql('b.start_ms', range.first, range.last)} AS slot,
       ${needsUser ? 'r.user_name' : "'' AS user_name"}, r.service,
       r.direction, b.counter, ${await duplicateTest(sql, policy.links)} AS duplicate,
       ${SUMS.map((name) => `SUM(r.${name}) AS ${name}`)}
     ${source} GROUP BY 1, 2, 3, 4, 5, 6 ORDER BY 1, 2, 3, 4, 5, 6`,
    values,
  );

  const groups = new Map<string, Group>();
  let stretch = '';
  for await (const row of rows) {
    const here = `${row.slot} ${byUser ? row.user_name : ''}`;
    if (here !== stretch) yield* linesOf(groups);
    stretch = here;
    const { verdict, ...labels } = label(row);
    if (verdict !== 'billed' && !query.all) continue;
    const [start, end] = [steps.startOf(row.slot), Math.min(steps.startOf(row.slot + 1), range.to)];
    const chosen = Object.fromEntries(query.by.map((name) => [name, labels[name]]));
    const head = { start, end, ...chosen, verdict };
    const key = JSON.stringify(head);
    const before = groups.get(key)?.sums;
    groups.set(key, { head, sums: SUMS.map((name, index) => BigInt(row[name]) + (before?.[index] ?? 0n)) });
  }
  yield* linesOf(groups);
}

/** The records as the counters sent them, with every measure. */
export async function* records(sql: Sql, policy: Policy, query: Query): AsyncGenerator<object> {
  const label = labeller(policy);
  const [source, values] = selection(await rangeOf(sql, query), query.user);
  const rows = sql.each<Row & { start_ms: number; end_ms: number; measures: string }>(
    `SELECT b.start_ms, b.end_ms, b.counter, r.*, ${await duplicateTest(sql, policy.links)} AS duplicate
     ${source} ORDER BY b.start_ms, b.counter, r.user_name, r.service, r.direction`,
    values,
  );
  for await (const row of rows) {
    const { start_ms: start, end_ms: end, bytes, packets, flows } = row;
    const line = { start, end, ...label(row), bytes, packets, flows, measures: JSON.parse(row.measures) };
    if (line.verdict === 'billed' || query.all) yield line;
  }
}
