/** The little that the mediator asks of a database, so that one set of statements serves both. */

export type Value = string | number | null;
/** A sum, which is a bigint when a number could not hold it exactly. */
export type Whole = number | bigint;

/** Statements mark their parameters with "?". */
export interface Sql {
  all<Row>(text: string, values?: Value[]): Promise<Row[]>;
  /** Like `all`, in bounded memory. */
  each<Row>(text: string, values?: Value[]): AsyncIterable<Row>;
  /** Several statements, without parameters. */
  script(text: string): Promise<void>;
  hasTable(name: string): Promise<boolean>;
}

export interface Database {
  /** One transaction. When it resolves, the data is on disk. */
  write<T>(work: (sql: Sql) => Promise<T>): Promise<T>;
  /** One unchanging view of the data, which does not hold up writers. */
  read<T>(work: (sql: Sql) => Promise<T>): Promise<T>;
  close(): Promise<void>;
  /** What schema.sql leaves open, and a statement that keeps other mediators out of a transaction. */
  readonly dialect: { key: string; text: string; lock: string };
}

export function narrow(value: bigint): Whole {
  return Number.isSafeInteger(Number(value)) ? Number(value) : value;
}

export function isPostgres(place: string): boolean {
  return /^postgres(ql)?:\/\//i.test(place);
}

export async function transaction<T>(sql: Sql, begin: string, work: (sql: Sql) => Promise<T>): Promise<T> {
  await sql.script(begin);
  try {
    const result = await work(sql);
    await sql.script('COMMIT');
    return result;
  } catch (error) {
    await sql.script('ROLLBACK').catch(() => {});
    throw error;
  }
}
