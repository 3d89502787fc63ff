/** Rows as CSV and as JSON lines. */

export type Rows = AsyncIterable<object> | Iterable<object>;

const TIME_COLUMNS = ['start', 'end', 'lastSeen', 'completeUntil'];

function valueIn(row: object, column: string): unknown {
  const value = (row as Record<string, unknown>)[column] ?? null;
  return value !== null && TIME_COLUMNS.includes(column) ? new Date(value as number).toJSON() : value;
}

/**
 * RFC 4180. Users choose their names, so text that a spreadsheet would run as a formula gets an
 * apostrophe in front. So does text that starts with one, which makes the change reversible.
 */
export function csvField(value: unknown): string {
  if (value === null) return '';
  const plain = typeof value === 'object' ? JSON.stringify(value) : String(value);
  const text = typeof value === 'string' && /^(\s*[=+\-@]|['\t\r])/.test(value) ? `'${value}` : plain;
  return /[",;\t\r\n]/.test(text) ? `"${text.replaceAll('"', '""')}"` : text;
}

export async function* csv(columns: string[], rows: Rows): AsyncGenerator<string> {
  yield `${columns.join()}\r\n`;
  for await (const row of rows) yield `${columns.map((column) => csvField(valueIn(row, column))).join()}\r\n`;
}

export async function* jsonLines(columns: string[], rows: Rows): AsyncGenerator<string> {
  const json = (value: unknown): string =>
    typeof value === 'bigint' ? String(value) : JSON.stringify(value);
  for await (const row of rows) {
    yield `{${columns.map((column) => `"${column}":${json(valueIn(row, column))}`).join()}}\n`;
  }
}
