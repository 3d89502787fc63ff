/** Keys and bundles for tests, and a view of a card's boot state. */
import { sign } from 'node:crypto';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { generateKeyFiles, readPrivateKey } from '../../image/build/6-outputs/keys.ts';
import { manifestOf, writeBundleFile } from '../../image/build/6-outputs/update-bundle.ts';
import { readContent } from '../../image/build/support/tree/content.ts';
import { sha256 } from '../../image/core/hash.ts';
import { openBundle } from '../../image/fleet/update/bundle.ts';
import { openBlockIo, SECTOR } from '../../overlay/formats/block-io.ts';
import { indexOf } from '../../overlay/formats/bundle.ts';
import { readTable } from '../../overlay/formats/gpt.ts';
import { partitionOf } from '../../overlay/formats/partitions.ts';
import { encodeAppPart, readAppPart } from '../../overlay/formats/slot.ts';
import { temporaryDirectory } from './cli.ts';

/** `text` is for a board, `file` for --key and `key` for signing. */
export function makeKey() {
  const { privateFile, publicKey } = generateKeyFiles(join(temporaryDirectory(), 'test'));
  return { text: publicKey, file: privateFile, key: readPrivateKey(privateFile) };
}

/** Writes a bundle of these bytes and this `Appliance`, and returns its path. */
export function packBundle({ system, appliance, keys, path = join(temporaryDirectory(), 'update.tar') }) {
  const app = encodeAppPart({ ...appliance, system: { size: system.length, sha256: sha256(system) } });
  const index = Buffer.concat([indexOf(system), indexOf(app)]);
  const manifest = manifestOf({ ...appliance, system, app }, index);
  const signatures = Buffer.concat(keys.map((key) => sign(null, manifest, key)));
  writeBundleFile(path, { manifest, signatures, index }, system, app);
  return path;
}

/** What `packBundle` takes, from a bundle that a build wrote. */
export async function unpackBundle(path) {
  const { parts } = openBundle(path);
  const app = readContent(parts.app);
  const io = { read: async (offset, length) => app.subarray(offset, offset + length) };
  return { system: readContent(parts.system), appliance: (await readAppPart(io, app.length)).appliance };
}

/** A copy of a file after `change`, which alters the bytes or returns others. */
export function alteredCopy(path, change) {
  const copy = join(temporaryDirectory(), 'altered.tar');
  const bytes = readFileSync(path);
  const result = change(bytes);
  writeFileSync(copy, Buffer.isBuffer(result) ? result : bytes);
  return copy;
}

/** The offsets of all sectors that the boot code of either base chooses a slot by. */
export function bootStateSectors(table) {
  const boot = partitionOf(table, 'boot').start;
  const entries = [2 * SECTOR, table.diskSize - 33 * SECTOR].flatMap((first) => [first, first + SECTOR]);
  const tables = [SECTOR, ...entries, table.diskSize - SECTOR];
  return [...tables, ...[1, 3, 5].map((sector) => boot + sector * SECTOR)];
}

export async function tableOfFile(path) {
  await using disk = await openBlockIo(path);
  return await readTable(disk, (await disk.handle.stat()).size);
}

/** Those sectors of a disk image, as text. */
export async function bootStateOf(path) {
  await using disk = await openBlockIo(path);
  const offsets = bootStateSectors(await tableOfFile(path));
  return sha256(Buffer.concat(await Promise.all(offsets.map((offset) => disk.read(offset, SECTOR)))));
}

/** What a sector may hold when power fails while `after` replaces `before`. */
export const TEARS = {
  none: (_before, after) => after,
  mixed(before, after, random) {
    const changed = [...after.keys()].filter((at) => after[at] !== before[at]);
    const at = changed.length > 0 ? random.pick(changed) : 0;
    return Buffer.concat([
      after.subarray(0, at),
      Buffer.of(before[at] ^ (random.below(2) * 0xff)),
      before.subarray(at + 1),
    ]);
  },
  erased: () => Buffer.alloc(SECTOR, 0xff),
  noise: (_before, _after, random) => random.bytes(SECTOR),
};
