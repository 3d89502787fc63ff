import { closeSync, existsSync, mkdirSync, openSync } from 'node:fs';
import { dirname } from 'node:path';
import { DatabaseSync, type StatementSync } from 'node:sqlite';
import { type Database, narrow, type Sql, transaction, type Value } from './database.ts';

const BUSY_MS = 30_000;
const MAX_STATEMENTS = 64;

function narrowed<Row>(row: Record<string, unknown>): Row {
  for (const name in row) if (typeof row[name] === 'bigint') row[name] = narrow(row[name]);
  return row as Row;
}

/** The driver would bind a number as a floating-point value, and division would then not be whole. */
function widened(values: Value[]): (string | bigint | null)[] {
  return values.map((value) => (typeof value === 'number' ? BigInt(value) : value));
}

function sqlOn(connection: DatabaseSync): Sql {
  const statements = new Map<string, StatementSync>();
  const prepare = (text: string): StatementSync => {
    if (statements.size >= MAX_STATEMENTS) statements.clear();
    const statement = statements.get(text) ?? connection.prepare(text);
    statement.setReadBigInts(true);
    statements.set(text, statement);
    return statement;
  };
  return {
    async all<Row>(text: string, values: Value[] = []): Promise<Row[]> {
      const rows = prepare(text).all(...widened(values));
      return rows.map(narrowed<Row>);
    },
    async *each<Row>(text: string, values: Value[] = []): AsyncIterable<Row> {
      for (const row of prepare(text).iterate(...widened(values))) yield narrowed<Row>(row);
    },
    script: async (text) => connection.exec(text),
    hasTable: async (name) => prepare('SELECT 1 FROM sqlite_master WHERE name = ?').all(name).length > 0,
  };
}

export function openSqlite(path: string, create: boolean): Database {
  if (!existsSync(path)) {
    if (!create) throw new Error('there is no such file');
    mkdirSync(dirname(path), { recursive: true });
    // What people do on the network is nobody else's business.
    closeSync(openSync(path, 'a', 0o600));
  }
  const writer = new DatabaseSync(path, { timeout: BUSY_MS });
  if (create) writer.exec('PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL');
  const sql = sqlOn(writer);
  let queue: Promise<unknown> = Promise.resolve();

  return {
    dialect: { key: 'INTEGER PRIMARY KEY', text: 'TEXT', lock: 'SELECT 1' },
    write<T>(work: (sql: Sql) => Promise<T>): Promise<T> {
      const result = queue.then(() => transaction(sql, 'BEGIN IMMEDIATE', work));
      queue = result.catch(() => {});
      return result;
    },
    async read<T>(work: (sql: Sql) => Promise<T>): Promise<T> {
      using reader = new DatabaseSync(path, { readOnly: true, timeout: BUSY_MS });
      return await transaction(sqlOn(reader), 'BEGIN', work);
    },
    async close(): Promise<void> {
      await queue;
      writer.close();
    },
  };
}
