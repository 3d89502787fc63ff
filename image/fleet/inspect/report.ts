/** What `inspect` prints. A report holds neither the application's code nor a unit's settings. */

import { formatSize } from '../../../apps/lib/config/format-size.ts';
import type { Slot } from '../../../overlay/formats/partitions.ts';
import type { ListedFile } from '../../../overlay/formats/slot.ts';
import type { UnitRecord } from '../../../overlay/formats/store.ts';
import { table } from '../../core/text.ts';
import type { BundleFacts } from './bundle.ts';
import type { DiskFacts } from './disk.ts';
import type { Facts } from './examine.ts';
import type { Payload } from './payload.ts';

interface Held {
  state: 'whole';
  board: string;
  os: string;
  version: string;
  app: string;
  trustedKeys: string[];
  /** The room that the two parts take, compressed. */
  systemSize: number;
  appSize: number;
  /** From here on, sizes are before compression, and the largest comes first. */
  codeSize: number;
  origins: { origin: string; size: number; files: number }[];
  files: ListedFile[];
}

type Summary = Held | { state: 'blank' } | { state: 'damaged'; reason: string };

type DiskReport = Omit<DiskFacts, 'slots' | 'unit'> & {
  slots: Record<Slot, Summary>;
  unit?: Omit<UnitRecord, 'settings'> & { settingNames: string[] };
};
export type Report = DiskReport | (Omit<BundleFacts, 'payload'> & { payload: Summary });

const SHOWN = 8;
/** The origin of files that come from no outside input. */
const OWN = 'nettap and overlays';
const INDENT = '  ';

const sum = (files: ListedFile[]): number => files.reduce((total, { size }) => total + size, 0);
const largestFirst = <T extends { size: number }>(items: T[]): T[] =>
  items.toSorted((a, b) => b.size - a.size);

/** A file's name must not steer the terminal. */
export function printable(text: string): string {
  return text.replace(/\p{Cc}/gu, (found) => `\\x${found.charCodeAt(0).toString(16).padStart(2, '0')}`);
}

function summarise({ appliance, appSize = 0, damage }: Payload): Summary {
  if (damage !== undefined) return { state: 'damaged', reason: damage };
  if (!appliance) return { state: 'blank' };
  const { board, version, system, code, files } = appliance;
  const origins = [...Map.groupBy(files, ({ origin }) => origin ?? OWN)];
  return {
    state: 'whole',
    board: board.name,
    os: board.os,
    version,
    app: board.app.name,
    trustedKeys: board.update.keys,
    systemSize: system.size,
    appSize,
    codeSize: Buffer.byteLength(code),
    origins: largestFirst(origins.map(([origin, own]) => ({ origin, size: sum(own), files: own.length }))),
    files: largestFirst(files),
  };
}

export function makeReport(facts: Facts): Report {
  if (facts.kind === 'bundle') return { ...facts, payload: summarise(facts.payload) };
  const { settings = {}, ...unit } = facts.unit ?? {};
  return {
    ...facts,
    slots: { a: summarise(facts.slots.a), b: summarise(facts.slots.b) },
    unit: facts.unit && { ...unit, settingNames: Object.keys(settings) },
  };
}

export function isDamaged(report: Report): boolean {
  const summaries = report.kind === 'disk' ? Object.values(report.slots) : [report.payload];
  return summaries.some(({ state }) => state === 'damaged');
}

function sizeList(title: string, rows: [size: number, name: string][], all: boolean): string {
  const shown = all ? rows : rows.slice(0, SHOWN);
  const rest = rows.slice(shown.length);
  if (rest.length > 0) shown.push([rest.reduce((total, [size]) => total + size, 0), `${rest.length} more`]);
  const cells = shown.map(([size, name]) => [formatSize(size).padStart(8), printable(name)]);
  return `${INDENT}${title}, before compression:\n${table(cells, INDENT.repeat(2))}`;
}

function describe(title: string, summary: Summary, all: boolean, room?: number): string {
  if (summary.state === 'blank') return `${title}: blank`;
  if (summary.state === 'damaged') return `${title}: DAMAGED: ${summary.reason}`;
  const { board, version, os, app, systemSize, appSize, codeSize, trustedKeys, origins, files } = summary;
  const rows = [
    ['System part', `${formatSize(systemSize)}, from ${formatSize(sum(files))} in ${files.length} files`],
    ['Application part', `${formatSize(appSize)}, with ${formatSize(codeSize)} of code`],
    ...(room === undefined ? [] : [['Free', formatSize(room - systemSize - appSize)]]),
    ['Trusted keys', trustedKeys.join(' ') || 'none, so it accepts no update'],
  ];
  return [
    printable(`${title}: ${board} ${version}, ${app} on ${os}`),
    table(rows, INDENT),
    sizeList(
      'By origin',
      origins.map(({ size, origin }) => [size, origin]),
      all,
    ),
    sizeList(
      'By file',
      files.map(({ size, path }) => [size, path]),
      all,
    ),
  ].join('\n');
}

function describeUnit({ unit }: DiskReport): string {
  if (!unit) return 'none';
  const { name, management, settingNames } = unit;
  const settings = settingNames.length > 0 && `application settings (${settingNames.join(', ')})`;
  return printable([name, management?.address, settings].filter(Boolean).join(', ')) || 'none';
}

function describeSignatures({
  signatures: { count },
  signers,
}: Pick<BundleFacts, 'signatures' | 'signers'>): string {
  if (count === 0) return 'none, so no appliance accepts it. See nettap sign.';
  const others = count - signers.length;
  return [...signers, ...(others > 0 ? [`${others} by a key that its payload does not list`] : [])].join(
    ', ',
  );
}

/** `all` lists every origin and file. */
export function formatReport(report: Report, all: boolean): string {
  const rows = report.layout.map(({ name, start, size }) => [
    printable(name),
    String(start),
    formatSize(size),
  ]);
  const layout = table(
    [[report.kind === 'disk' ? 'Partition' : 'Member', 'At byte', 'Size'], ...rows],
    INDENT,
  );
  const size = `${formatSize(report.size)} (${report.size} bytes)`;
  if (report.kind === 'bundle') {
    const { downgradeFrom } = report.manifest;
    const downgrade = downgradeFrom ? `\nIt may replace any version up to ${downgradeFrom}.` : '';
    return [
      `An update bundle of ${size}\n${layout}`,
      `Signatures: ${describeSignatures(report)}${downgrade}`,
      describe('Payload', report.payload, all),
    ].join('\n\n');
  }
  const slots = (['a', 'b'] as const).map((slot) =>
    describe(
      `Slot ${slot}${slot === report.boots ? ' (boots)' : ''}`,
      report.slots[slot],
      all,
      report.slotSize,
    ),
  );
  const data = report.dataBlank ? 'blank until the first boot' : 'in use';
  return [
    `A disk of ${size}\n${layout}`,
    `Per-unit settings: ${describeUnit(report)}\nData partition: ${data}`,
    ...slots,
  ].join('\n\n');
}
