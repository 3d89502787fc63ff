/** The state of each counter, and the gaps. */
import type { Config } from '../config.ts';
import type { Query } from '../query.ts';
import type { Sql } from './database.ts';

export interface CounterState {
  counter: string;
  state: 'reporting' | 'silent' | 'never seen';
  lastSeen: number | null;
  /** Everything that it counted before this time has come, but for `missing`. */
  completeUntil: number | null;
  sessions: number;
  /** Batches in its spool at its last report. */
  spooled: number;
  /** Batches that it has made and we do not have. With an empty spool, they are lost. */
  missing: number;
  damaged: number;
  /** Periods in which one of its tables was full or a mirror port dropped frames. */
  overloaded: number;
  /** False when it has no data partition. */
  durable: boolean;
}

export interface StoredGap {
  counter: string;
  start: number;
  end: number;
  reason: string;
}

/** Three of the reports that a counter sends every minute. */
const SILENT_AFTER_MS = 180_000;

const STATES = `
  SELECT n.counter, c.seen_ms AS "lastSeen", n.until AS "completeUntil",
    COALESCE(c.sessions, 0) AS sessions, COALESCE(c.spooled, 0) AS spooled, n.missing,
    (SELECT COUNT(*) FROM damaged d WHERE d.counter = n.counter) AS damaged,
    (SELECT COUNT(warnings) FROM batches b WHERE b.counter = n.counter) AS overloaded,
    COALESCE(c.durable, 1) AS durable
  FROM (
    SELECT counter, MAX(until_ms) AS until,
      SUM(issued - (SELECT COUNT(*) FROM batches b WHERE b.run = runs.run)) AS missing
    FROM runs GROUP BY counter
  ) n LEFT JOIN counters c ON c.counter = n.counter ORDER BY n.counter`;

const NOTHING = { lastSeen: null, completeUntil: null, sessions: 0, spooled: 0, missing: 0, damaged: 0 };

/** Those that have reported, then those that the configuration names and that never have. */
export async function counterStates(
  sql: Sql,
  config: Pick<Config, 'counters' | 'links'>,
): Promise<CounterState[]> {
  const rows = await sql.all<Omit<CounterState, 'state'>>(STATES);
  const states = rows.map(({ counter, ...row }): CounterState => {
    const state = Date.now() - (row.lastSeen ?? 0) < SILENT_AFTER_MS ? 'reporting' : 'silent';
    return { counter, state, ...row, durable: Boolean(row.durable) };
  });
  const expected = new Set([...Object.keys(config.counters), ...Object.values(config.links).flat()]);
  for (const { counter } of rows) expected.delete(counter);
  for (const counter of expected) {
    states.push({ counter, state: 'never seen', ...NOTHING, overloaded: 0, durable: true });
  }
  return states;
}

export function gaps(sql: Sql, { from, to }: Pick<Query, 'from' | 'to'>): Promise<StoredGap[]> {
  return sql.all<StoredGap>(
    `SELECT counter, start_ms AS start, end_ms AS "end", reason FROM gaps
     WHERE end_ms >= ? AND start_ms < ? ORDER BY start_ms, counter`,
    [from ?? Number.MIN_SAFE_INTEGER, to ?? Number.MAX_SAFE_INTEGER],
  );
}
