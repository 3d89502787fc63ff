/** Where two images or bundles differ. Files are compared by the hashes that each application part lists. */
import { isDeepStrictEqual } from 'node:util';
import { isObject } from '../../../apps/lib/config/settings.ts';
import { otherSlot } from '../../../overlay/formats/partitions.ts';
import type { Appliance, ListedFile } from '../../../overlay/formats/slot.ts';
import { BadInput } from '../../core/errors.ts';
import type { BundleFacts } from './bundle.ts';
import type { DiskFacts } from './disk.ts';
import { examine, type Facts, mainPayload } from './examine.ts';

export interface Difference {
  change: 'added' | 'removed' | 'changed';
  /** A file's path, which begins with a slash, or the dotted name of something else. */
  name: string;
  detail?: string;
}

const LONGEST_VALUE = 60;

function changeOf(before: unknown, after: unknown): Difference['change'] {
  if (before === undefined) return 'added';
  return after === undefined ? 'removed' : 'changed';
}

function show(value: unknown): string {
  const text = JSON.stringify(value);
  return text.length > LONGEST_VALUE ? `${text.slice(0, LONGEST_VALUE)}...` : text;
}

/** Descends into objects. Without `shown`, it names what differs and keeps the values to itself. */
function compareValues(name: string, before: unknown, after: unknown, shown: boolean = true): Difference[] {
  if (isDeepStrictEqual(before, after)) return [];
  if (isObject(before) && isObject(after)) {
    const [left, right] = [before, after].map((fields) => new Map(Object.entries(fields)));
    return [...new Set([...left.keys(), ...right.keys()])].flatMap((key) =>
      compareValues(`${name}.${key}`, left.get(key), right.get(key), shown),
    );
  }
  const values = [before, after].filter((value) => value !== undefined);
  return [
    { change: changeOf(before, after), name, detail: shown ? values.map(show).join(' -> ') : undefined },
  ];
}

function sizes(before: number, after: number): string {
  return before === after ? `content, of ${after} bytes` : `${before} -> ${after} bytes`;
}

function compareFile(name: string, before?: ListedFile, after?: ListedFile): Difference[] {
  if (!before || !after)
    return [{ change: changeOf(before, after), name, detail: `${(before ?? after)?.size} bytes` }];
  const details = [
    before.sha256 !== after.sha256 && sizes(before.size, after.size),
    before.mode !== after.mode && `mode ${before.mode.toString(8)} -> ${after.mode.toString(8)}`,
  ].filter(Boolean);
  return details.length > 0 ? [{ change: 'changed', name, detail: details.join(', ') }] : [];
}

function compareSystems(before: Appliance, after: Appliance): Difference[] {
  const [left, right] = [before, after].map(({ files }) => new Map(files.map((file) => [file.path, file])));
  const paths = [...new Set([...left.keys(), ...right.keys()])].sort();
  const files = paths.flatMap((path) => compareFile(path, left.get(path), right.get(path)));
  if (files.length > 0 || before.system.sha256 === after.system.sha256) return files;
  const detail = 'the same files, with other times (SOURCE_DATE_EPOCH), folders or packing';
  return [{ change: 'changed', name: 'system', detail }];
}

function compareAppliances(before: Appliance, after: Appliance): Difference[] {
  const code = sizes(Buffer.byteLength(before.code), Buffer.byteLength(after.code));
  return [
    ...compareValues('version', before.version, after.version),
    ...compareValues('board', before.board, after.board),
    ...(before.code === after.code
      ? compareValues('app.sourceMap', before.sourceMap, after.sourceMap, false)
      : []),
    ...compareValues('app.code', before.code, after.code, false).map((found) => ({ ...found, detail: code })),
    ...compareValues('app.schema', before.settingsSchema, after.settingsSchema),
    ...compareValues('app.notices', before.notices, after.notices, false),
    ...compareSystems(before, after),
  ];
}

function diskOutline({ size, id, layout, boots, slots, dataBlank }: DiskFacts): object {
  const { appliance, damage } = slots[otherSlot(boots)];
  const partitions = Object.fromEntries(layout.map(({ name, ...place }) => [name, place]));
  const idleSlot = damage === undefined ? (appliance?.version ?? 'blank') : 'damaged';
  return { size, id, partitions, boots, idleSlot, dataBlank };
}

function compareDisks(before: DiskFacts, after: DiskFacts): Difference[] {
  const [{ settings: left = {}, ...leftUnit }, { settings: right = {}, ...rightUnit }] = [
    before.unit ?? {},
    after.unit ?? {},
  ];
  return [
    ...compareValues('disk', diskOutline(before), diskOutline(after)),
    ...compareValues('disk.bootCode', before.bootCode, after.bootCode, false),
    ...compareValues('unit', leftUnit, rightUnit),
    ...compareValues('unit.settings', left, right, false),
  ];
}

function compareBundles(before: BundleFacts, after: BundleFacts): Difference[] {
  const detail = `${before.signatures.count} -> ${after.signatures.count}`;
  // Other content has other signatures, which is no news.
  const resigned = isDeepStrictEqual(before.manifest, after.manifest)
    ? before.signatures.sha256 !== after.signatures.sha256
    : before.signatures.count !== after.signatures.count;
  return [
    ...compareValues('bundle.downgradeFrom', before.manifest.downgradeFrom, after.manifest.downgradeFrom),
    ...(resigned ? [{ change: 'changed' as const, name: 'bundle.signatures', detail }] : []),
  ];
}

function applianceOf(path: string, facts: Facts): Appliance {
  const { appliance, damage = 'the slot that boots is blank' } = mainPayload(facts);
  if (!appliance) throw new BadInput(`${path} cannot be compared: ${damage}.`);
  return appliance;
}

/** A disk and a bundle have only their payloads in common. */
export async function diff(from: string, to: string): Promise<Difference[]> {
  const [before, after] = [await examine(from), await examine(to)];
  const differences = compareAppliances(applianceOf(from, before), applianceOf(to, after));
  if (before.kind === 'disk' && after.kind === 'disk') differences.push(...compareDisks(before, after));
  if (before.kind === 'bundle' && after.kind === 'bundle') differences.push(...compareBundles(before, after));
  return differences;
}
