/** Rows as CSV and as JSON lines. */
import type { Calendar } from '../calendar.ts';

export type Rows = AsyncIterable<object> | Iterable<object>;

const TIME_COLUMNS = ['start', 'end', 'lastSeen', 'completeUntil'];

/** Returns a function that gives a row's values, with times as text. Neighbouring rows share their times. */
function valuesOf(columns: string[], calendar: Calendar): (row: object) => unknown[] {
  const last = columns.map(() => ({ time: Number.NaN, text: '' }));
  return (row) =>
    columns.map((column, at) => {
      const value = (row as Record<string, unknown>)[column] ?? null;
      if (typeof value !== 'number' || !TIME_COLUMNS.includes(column)) return value;
      if (last[at].time !== value) last[at] = { time: value, text: calendar.iso(value) };
      return last[at].text;
    });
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

export async function* csv(columns: string[], rows: Rows, calendar: Calendar): AsyncGenerator<string> {
  const values = valuesOf(columns, calendar);
  yield `${columns.join()}\r\n`;
  for await (const row of rows) yield `${values(row).map(csvField).join()}\r\n`;
}

export async function* jsonLines(columns: string[], rows: Rows, calendar: Calendar): AsyncGenerator<string> {
  const values = valuesOf(columns, calendar);
  const json = (value: unknown): string =>
    typeof value === 'bigint' ? String(value) : JSON.stringify(value);
  for await (const row of rows) {
    const fields = values(row).map((value, at) => `"${columns[at]}":${json(value)}`);
    yield `{${fields.join()}}\n`;
  }
}
