import pg from 'pg';
import { type Database, narrow, type Sql, transaction, type Value } from './database.ts';

const CONNECT_MS = 10_000;
const ROWS_PER_FETCH = 5000;
/** Any number will do that no other user of the database locks. */
const SCHEMA_LOCK = 0x6e6574746170;

const types = new pg.TypeOverrides();
for (const type of [pg.types.builtins.INT8, pg.types.builtins.NUMERIC]) {
  types.setTypeParser(type, (text) => narrow(BigInt(text)));
}

function numbered(text: string): string {
  let count = 0;
  return text.replaceAll('?', () => `$${++count}`);
}

function sqlOn(client: pg.PoolClient): Sql {
  let cursors = 0;
  return {
    all: async (text, values) => (await client.query(numbered(text), values)).rows,
    async *each<Row>(text: string, values?: Value[]): AsyncIterable<Row> {
      const cursor = `cursor${++cursors}`;
      await client.query(`DECLARE ${cursor} NO SCROLL CURSOR FOR ${numbered(text)}`, values);
      for (let more = true; more; ) {
        const { rows } = await client.query(`FETCH ${ROWS_PER_FETCH} FROM ${cursor}`);
        yield* rows;
        more = rows.length === ROWS_PER_FETCH;
      }
    },
    script: async (text) => void (await client.query(text)),
    hasTable: async (name) =>
      (await client.query('SELECT to_regclass($1) AS id', [name])).rows[0].id !== null,
  };
}

export function openPostgres(url: string): Database {
  const pool = new pg.Pool({ connectionString: url, connectionTimeoutMillis: CONNECT_MS, types });
  // A lost connection fails the statement that needs it, and the pool makes a new one.
  pool.on('error', () => {});
  pool.on('connect', (client) => client.on('error', () => {}));

  async function run<T>(begin: string, work: (sql: Sql) => Promise<T>): Promise<T> {
    const client = await pool.connect();
    try {
      return await transaction(sqlOn(client), begin, work);
    } finally {
      client.release();
    }
  }

  return {
    dialect: {
      key: 'BIGINT GENERATED ALWAYS AS IDENTITY PRIMARY KEY',
      text: 'TEXT COLLATE "C"',
      lock: `SELECT pg_advisory_xact_lock(${SCHEMA_LOCK})`,
    },
    write: (work) => run('BEGIN', work),
    read: (work) => run('BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY', work),
    close: () => pool.end(),
  };
}
