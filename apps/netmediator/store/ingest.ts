import type { BatchHeader, CounterStatus, Gap, UsageRecord } from '../../lib/billing/records.ts';
import type { Envelope, Reply } from '../../lib/billing/wire.ts';
import { Damaged, readBatch } from '../batch.ts';
import { noteClock } from './clocks.ts';
import type { Database, Sql, Value } from './database.ts';

const RECORD_COLUMNS = 10;
const RECORDS_PER_INSERT = 500;

/** Reports may come in any order and through any mediator, so a run only ever grows. */
const EXTEND_RUN = `
  INSERT INTO runs (run, counter, since_ms, until_ms, issued) VALUES (?, ?, ?, ?, ?)
  ON CONFLICT (run) DO UPDATE SET
    since_ms = COALESCE(runs.since_ms, excluded.since_ms),
    until_ms = CASE WHEN runs.until_ms IS NULL OR excluded.until_ms > runs.until_ms
      THEN excluded.until_ms ELSE runs.until_ms END,
    issued = CASE WHEN excluded.issued > runs.issued THEN excluded.issued ELSE runs.issued END
  WHERE runs.counter = excluded.counter`;

const ADD_BATCH = `
  INSERT INTO batches (run, sequence, counter, start_ms, end_ms, period_ms, records, warnings, received_ms)
  VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?) ON CONFLICT (run, sequence) DO NOTHING RETURNING id`;

const NOTE_COUNTER = `
  INSERT INTO counters (counter, seen_ms, period_ms, sessions, spooled, durable) VALUES (?, ?, ?, ?, ?, ?)
  ON CONFLICT (counter) DO UPDATE SET seen_ms = excluded.seen_ms, period_ms = excluded.period_ms,
    sessions = excluded.sessions, spooled = excluded.spooled, durable = excluded.durable`;

const NOTE_DAMAGE = `
  INSERT INTO damaged (counter, digest, received_ms, message) VALUES (?, ?, ?, ?) ON CONFLICT DO NOTHING`;

async function addRecords(sql: Sql, batch: number, records: AsyncIterable<UsageRecord>): Promise<void> {
  const row = `(${Array(RECORD_COLUMNS).fill('?')})`;
  let values: Value[] = [];
  const flush = async (): Promise<void> => {
    await sql.all(`INSERT INTO records VALUES ${Array(values.length / RECORD_COLUMNS).fill(row)}`, values);
    values = [];
  };
  for await (const record of records) {
    const { user, service, direction, bytes, packets, flows, activeBytes, activeMicros, ...measures } =
      record;
    values.push(batch, user ?? '', service, direction, bytes, packets, flows, activeBytes, activeMicros);
    values.push(JSON.stringify(measures));
    if (values.length === RECORDS_PER_INSERT * RECORD_COLUMNS) await flush();
  }
  if (values.length > 0) await flush();
}

/**
 * A quiet counter writes nothing to flash, so after a power cut it may not know how long it went on
 * counting. Its reports to us do, and the gap begins at the later of the two times.
 */
async function addGap(sql: Sql, { counter, shift }: Envelope, header: BatchHeader, gap: Gap): Promise<void> {
  const end = gap.end + shift;
  const starts = gap.start === null ? [] : [gap.start + (gap.startIsSet ? 0 : shift)];
  if (gap.reason !== 'stall') {
    const [{ until }] = await sql.all<{ until: number | null }>(
      'SELECT MAX(until_ms) AS until FROM runs WHERE counter = ? AND run <> ? AND since_ms <= ?',
      [counter, header.run, end],
    );
    if (until !== null) starts.push(until);
  }
  if (starts.length === 0) return;
  const start = Math.min(Math.max(...starts), end);
  await sql.all('INSERT INTO gaps VALUES (?, ?, ?, ?)', [counter, start, end, gap.reason]);
}

async function addBatch(sql: Sql, envelope: Envelope, body: Buffer): Promise<Reply['result']> {
  const { counter, shift } = envelope;
  const { header, records } = await readBatch(body);
  const { run, sequence, period } = header;
  const [since, start, end] = [header.since + shift, header.start + shift, header.end + shift];
  const warnings = Object.keys(header.warnings).length > 0 ? JSON.stringify(header.warnings) : null;
  const values = [run, sequence, counter, start, end, period, header.records, warnings, Date.now()];
  const [added] = await sql.all<{ id: number }>(ADD_BATCH, values);
  if (!added) return 'duplicate';
  await addRecords(sql, added.id, records);
  for (const gap of header.gaps) await addGap(sql, envelope, header, gap);
  await sql.all(EXTEND_RUN, [run, counter, since, end, sequence]);
  return 'stored';
}

/** Stores all of a batch or none of it, and only the first time. */
export async function storeBatch(
  database: Database,
  envelope: Envelope,
  body: Buffer,
): Promise<Omit<Reply, 'time'>> {
  try {
    return { result: await database.write((sql) => addBatch(sql, envelope, body)) };
  } catch (error) {
    if (!(error instanceof Damaged)) throw error;
    const { message } = error;
    await database.write((sql) =>
      sql.all(NOTE_DAMAGE, [envelope.counter, envelope.digest, Date.now(), message]),
    );
    return { result: 'damaged', message };
  }
}

export function storeStatus(database: Database, counter: string, status: CounterStatus): Promise<void> {
  const { run, covered, sequence, period, sessions, spooled, durable } = status;
  return database.write(async (sql) => {
    await noteClock(sql, counter, status);
    await sql.all(EXTEND_RUN, [run, counter, covered?.since ?? null, covered?.until ?? null, sequence]);
    await sql.all(NOTE_COUNTER, [counter, Date.now(), period, sessions, spooled, Number(durable)]);
  });
}
