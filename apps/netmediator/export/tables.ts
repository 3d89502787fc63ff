import { BadInput } from '../../lib/config/errors.ts';
import type { Config } from '../config.ts';
import type { Query } from '../query.ts';
import { caveats } from '../store/caveats.ts';
import { counterStates, gaps } from '../store/counters.ts';
import type { Sql } from '../store/database.ts';
import { records, usage } from '../store/usage.ts';
import { ipfix } from './ipfix.ts';
import { csv, jsonLines, type Rows } from './text.ts';

export const TABLES = ['usage', 'records', 'gaps', 'counters'] as const;
export const FORMATS = ['csv', 'jsonl', 'ipfix'] as const;

export interface Export {
  table: (typeof TABLES)[number];
  format: (typeof FORMATS)[number];
  query: Query;
}

const TOTALS = ['bytes', 'packets', 'flows'];
const RECORD_KEY = ['counter', 'user', 'service', 'class', 'direction'];
const COUNTER_STATE = ['counter', 'state', 'lastSeen', 'completeUntil', 'sessions'];
const COUNTER_HEALTH = ['spooled', 'missing', 'damaged', 'overloaded', 'durable'];
/** Text is handed on in pieces of about this size, not line by line. */
const PIECE = 65_536;

export function checkExport({ table, format, query }: Export): void {
  if (format === 'ipfix' && (table !== 'usage' || query.all)) {
    throw new BadInput('IPFIX carries billed usage only.', 'Export the rest as csv or jsonl.');
  }
}

/** Why the export's range is incomplete. The table of counters has no range. */
export async function caveatsOf(sql: Sql, config: Config, { table, query }: Export): Promise<string[]> {
  return table === 'counters' ? [] : caveats(sql, config, query);
}

async function contentOf(sql: Sql, config: Config, { table, query }: Export): Promise<[string[], Rows]> {
  const verdict = query.all ? ['verdict'] : [];
  switch (table) {
    case 'usage':
      return [['start', 'end', ...query.by, ...TOTALS, 'bitRate', ...verdict], usage(sql, config, query)];
    case 'records':
      return [
        ['start', 'end', ...RECORD_KEY, ...TOTALS, 'measures', ...verdict],
        records(sql, config, query),
      ];
    case 'gaps':
      return [['counter', 'start', 'end', 'reason'], await gaps(sql, query)];
    case 'counters':
      return [[...COUNTER_STATE, ...COUNTER_HEALTH], await counterStates(sql, config)];
  }
}

/** For IPFIX, each piece is one message. */
export async function* exportTable(sql: Sql, config: Config, wanted: Export): AsyncGenerator<Buffer> {
  const { format, query } = wanted;
  if (format === 'ipfix') return yield* ipfix(query.by, usage(sql, config, query));
  let text = '';
  const [columns, rows] = await contentOf(sql, config, wanted);
  for await (const line of (format === 'csv' ? csv : jsonLines)(columns, rows, query.calendar)) {
    text += line;
    if (text.length < PIECE) continue;
    yield Buffer.from(text);
    text = '';
  }
  yield Buffer.from(text);
}
