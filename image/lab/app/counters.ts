import { table } from '../../core/text.ts';

/** The counters that are not 0. */
export function counterTable(counters: Record<string, number>): string {
  const rows = Object.entries(counters).flatMap(([name, value]) => (value ? [[name, String(value)]] : []));
  return table(rows, '  ');
}
