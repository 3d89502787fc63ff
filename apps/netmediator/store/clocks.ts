/** What counters say of their clocks and of ours. */
import type { CounterStatus } from '../../lib/billing/records.ts';
import type { Sql } from './database.ts';

type Clock = NonNullable<CounterStatus['clock']>;

/** It is optional in version 1 of the schema, so that every release opens the database. */
export const CREATE_DISPUTES = `
  CREATE TABLE IF NOT EXISTS clock_disputes (counter TEXT PRIMARY KEY, mediator_ahead_ms BIGINT NOT NULL)`;

/** Moves all that a run has delivered, once the counter has found that its clock was wrong throughout. */
async function restamp(sql: Sql, counter: string, run: string, clock: Clock): Promise<void> {
  const [stored] = await sql.all<{ since: number; until: number }>(
    'SELECT since_ms AS since, until_ms AS until FROM runs WHERE run = ? AND counter = ?',
    [run, counter],
  );
  if (!stored || !clock.formerSince.includes(stored.since)) return;
  const { since, until } = stored;
  const step = clock.since - since;
  // Of two mediators that get this report at once, only one finds the old time.
  const moved = await sql.all(
    'UPDATE runs SET since_ms = since_ms + ?, until_ms = until_ms + ? WHERE run = ? AND since_ms = ? RETURNING run',
    [step, step, run, since],
  );
  if (moved.length === 0) return;
  await sql.all('UPDATE batches SET start_ms = start_ms + ?, end_ms = end_ms + ? WHERE run = ?', [
    step,
    step,
    run,
  ]);
  // The gap before the run keeps its start, which is the last run's end.
  await sql.all(
    `UPDATE gaps SET end_ms = end_ms + ?,
       start_ms = CASE WHEN reason = 'stall' THEN start_ms + ? WHEN start_ms > end_ms + ? THEN end_ms + ? ELSE start_ms END
     WHERE counter = ? AND end_ms >= ? AND start_ms <= ?`,
    [step, step, step, step, counter, since, until],
  );
}

export async function noteClock(sql: Sql, counter: string, { run, clock }: CounterStatus): Promise<void> {
  if (clock?.formerSince.length) await restamp(sql, counter, run, clock);
  await sql.all('DELETE FROM clock_disputes WHERE counter = ?', [counter]);
  if (!clock?.dispute) return;
  await sql.all('INSERT INTO clock_disputes VALUES (?, ?) ON CONFLICT DO NOTHING', [counter, clock.dispute]);
}

/** By counter, how far it finds the mediator's clock ahead of its own. */
export async function clockDisputes(sql: Sql): Promise<Map<string, number>> {
  if (!(await sql.hasTable('clock_disputes'))) return new Map();
  const rows = await sql.all<{ counter: string; ahead: number }>(
    'SELECT counter, mediator_ahead_ms AS ahead FROM clock_disputes',
  );
  return new Map(rows.map(({ counter, ahead }) => [counter, ahead]));
}

/** The latest time that a mediator's clock has shown while it wrote to this database. */
export async function latestReading(sql: Sql): Promise<number> {
  const rows = await sql.all<{ time: number | null }>(
    'SELECT MAX(received_ms) AS time FROM batches UNION ALL SELECT MAX(seen_ms) FROM counters',
  );
  return Math.max(...rows.map(({ time }) => time ?? 0));
}
