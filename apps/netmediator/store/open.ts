/** Opens a database, and makes its tables. */
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { Failure } from '../../lib/config/errors.ts';
import { CREATE_DISPUTES } from './clocks.ts';
import { type Database, isPostgres, type Sql } from './database.ts';

const VERSION = 1;

async function versionIn(sql: Sql): Promise<number | undefined> {
  return (await sql.all<{ version: number }>('SELECT version FROM netmediator'))[0]?.version;
}

function createTables({ write, dialect }: Database): Promise<number | undefined> {
  return write(async (sql) => {
    await sql.script(`${dialect.lock}; CREATE TABLE IF NOT EXISTS netmediator (version INTEGER NOT NULL)`);
    if ((await versionIn(sql)) === undefined) {
      const schema = readFileSync(join(import.meta.dirname, 'schema.sql'), 'utf8');
      await sql.script(schema.replaceAll('{key}', dialect.key).replaceAll('{text}', dialect.text));
    }
    const version = await versionIn(sql);
    if (version === VERSION) await sql.script(CREATE_DISPUTES);
    return version;
  });
}

/** `place` is a file or a URL. Only with `create` is a missing file or an empty database set up. */
export async function openDatabase(place: string, { create }: { create: boolean }): Promise<Database> {
  let database: Database | undefined;
  try {
    database = isPostgres(place)
      ? (await import('./postgres.ts')).openPostgres(place)
      : (await import('./sqlite.ts')).openSqlite(place, create);
    const version = await (create ? createTables(database) : database.read(versionIn));
    if (version !== VERSION) throw new Error(`it has version ${version}, and this nettap reads ${VERSION}`);
    return database;
  } catch (error) {
    await database?.close();
    const { message, code } = error as NodeJS.ErrnoException;
    const withoutPassword = place.replace(/(:\/\/[^:/]*):.*@/, '$1@').replace(/\?.*password=.*/, '');
    throw new Failure(`Cannot open the database ${withoutPassword}: ${message || code}.`);
  }
}
