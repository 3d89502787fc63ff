import { extname } from 'node:path';
import { BadInput } from '../../lib/config/errors.ts';
import type { Config } from '../config.ts';
import { oneOf, parseQuery, type QueryText } from '../query.ts';
import { openDatabase } from '../store/open.ts';
import { type Destination, toCollector, toFile, toStandardOutput } from './deliver.ts';
import { caveatsOf, checkExport, type Export, exportTable, FORMATS, TABLES } from './tables.ts';

export interface ExportOptions extends QueryText {
  format?: string;
  json?: boolean;
  out?: string;
  collector?: string;
}

function formatOf({ format, json, out = '', collector }: ExportOptions): Export['format'] {
  if (format !== undefined) {
    const named = oneOf('format', format, FORMATS);
    const printed = out === '' && collector === undefined;
    if (json && printed && named !== 'jsonl')
      throw new BadInput(`--json prints jsonl, and --format asks for ${named}.`);
    return named;
  }
  if (collector !== undefined) return 'ipfix';
  return json ? 'jsonl' : (FORMATS.find((name) => extname(out).toLowerCase() === `.${name}`) ?? 'csv');
}

function destinationOf({ out, collector }: ExportOptions, format: Export['format']): Destination {
  if (collector !== undefined) {
    if (format !== 'ipfix' || out !== undefined) throw new BadInput('--collector takes IPFIX, and no --out.');
    return toCollector(collector);
  }
  if (out !== undefined) return toFile(out);
  if (format === 'ipfix' && process.stdout.isTTY)
    throw new BadInput('IPFIX is binary: give --out or --collector.');
  return toStandardOutput;
}

/** Reads the database itself, so it works whether or not a server runs. */
export async function runExport(config: Config, table: string, options: ExportOptions): Promise<void> {
  const wanted = {
    table: oneOf('table', table, TABLES),
    format: formatOf(options),
    query: parseQuery(options, config.zone),
  };
  checkExport(wanted);
  const deliver = destinationOf(options, wanted.format);
  const database = await openDatabase(config.database, { create: false });
  try {
    await database.read(async (sql) => {
      await deliver(exportTable(sql, config, wanted));
      for (const line of await caveatsOf(sql, config, wanted)) console.error(`Incomplete: ${line}`);
    });
  } finally {
    await database.close();
  }
}
