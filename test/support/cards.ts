/** Small images, and files and loop devices that stand in for cards. */
import assert from 'node:assert/strict';
import { existsSync, readFileSync, truncateSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { execa } from 'execa';
import { MIB } from '../../image/build/1-board/card-sizes.ts';
import { layOutDisk } from '../../image/build/4-disk/assemble.ts';
import { planDisk } from '../../image/build/4-disk/layout.ts';
import { writeUpdate } from '../../image/build/6-outputs/update-bundle.ts';
import { writeImage } from '../../image/build/support/filesystem/pieces.ts';
import { sha256 } from '../../image/core/hash.ts';
import { flash } from '../../image/fleet/flash/flash.ts';
import { openBlockIo, within } from '../../overlay/formats/block-io.ts';
import { encodeTable, readTable } from '../../overlay/formats/gpt.ts';
import { BOOT_FAILED, BOOT_ME, partitionOf } from '../../overlay/formats/partitions.ts';
import { encodeAppPart } from '../../overlay/formats/slot.ts';
import { loadRecord, RECORDS, saveRecord } from '../../overlay/formats/store.ts';
import { temporaryDirectory } from './cli.ts';
import { seeded } from './random.ts';

const UFS = '516e7cb6-6ecf-11d6-8ff8-00022d09712b';
const SCHEME = {
  types: { boot: UFS, slot: UFS, data: UFS },
  firstSlotAttributes: BOOT_ME,
  bootSize: MIB / 2,
};
const BOARD = {
  name: 'tiny',
  os: 'freebsd',
  firmware: 'bios',
  flash: { size: 20e6, slot: 4 * MIB },
  ports: { inside: 'em0', outside: 'em1', management: 'em2' },
  management: { address: '192.0.2.10/24', gateway: '192.0.2.1', port: 8080 },
  app: { name: 'bridge', settings: {}, instances: 1 },
  update: { keys: [] },
};

export const LOOPS = {
  skip: (process.getuid() !== 0 || !existsSync('/dev/loop-control')) && 'loop devices need root',
};

export const newPath = (name) => join(temporaryDirectory(), name);

export function fileOf(content, name = 'file') {
  const path = newPath(name);
  writeFileSync(path, content);
  return path;
}

/** A disk image of 19 MB, laid out as a build does it. Its system part has a run of zeros that matter. */
export function tinyImage({ board: fields, seed = 1, ...rest } = {}) {
  const random = seeded(seed);
  const board = { ...BOARD, ...fields };
  const system = Buffer.concat([random.bytes(MIB / 2), Buffer.alloc(MIB), random.bytes(MIB / 2)]);
  const appliance = {
    version: '1.0.0',
    board,
    code: 'forward();',
    settingsSchema: { type: 'object' },
    system: { size: system.length, sha256: sha256(system) },
    files: [],
    notices: '',
    ...rest,
  };
  const app = encodeAppPart(appliance);
  const table = planDisk(board, SCHEME);
  const bootCode = { mbr: random.bytes(440), boot: random.bytes(4096), efi: random.bytes(4096) };
  const path = newPath('disk.img');
  writeImage(path, layOutDisk(table, bootCode, system, app));
  return { path, table, size: table.diskSize, appliance, system, app };
}

/** The update.tar of a tiny image. */
export async function tinyBundle({ appliance: { board, version, system: part }, system, app }, keyFile) {
  const [path, systemFile] = [newPath('update.tar'), newPath('system')];
  writeFileSync(systemFile, system);
  await writeUpdate({ path, board, version, system: { ...part, path: systemFile }, app, keyFile });
  return path;
}

/** A file of `size` bytes: zeros, or `fill` over and over. */
export function cardFile(size, fill) {
  const path = newPath('card');
  writeFileSync(path, fill === undefined ? '' : Buffer.alloc(size, fill));
  truncateSync(path, size);
  return path;
}

/** A card that has been in service: updated to slot B, with slot A failed, and every record saved. */
export async function usedCard(size) {
  const card = cardFile(size);
  const old = tinyImage({ seed: 2, version: '9.0.0' });
  await flash(old.path, card, { name: 'old-unit' });
  await using disk = await openBlockIo(card, 'r+');
  const table = await readTable(disk, size);
  await disk.write(partitionOf(table, 'b').start, partitionBytes(old.path, table, 'a'));
  partitionOf(table, 'a').attributes = BOOT_FAILED;
  partitionOf(table, 'b').attributes = BOOT_ME;
  for (const copy of Object.values(encodeTable(table)))
    for (const { offset, data } of Object.values(copy)) await disk.write(offset, data);
  for (const name of [...Object.keys(RECORDS), ...Object.keys(RECORDS)])
    await saveRecord(within(disk, partitionOf(table, 'config').start), name, { old: true });
  await execa('mkfs.ext4', ['-q', '-F', '-E', `offset=${partitionOf(table, 'data').start}`, card, '4M']);
  return card;
}

/** Hold it with `await using`. */
export async function loopDevice(file, ...options) {
  const { stdout: path } = await execa('losetup', ['--find', '--show', ...options, file]);
  return { path, [Symbol.asyncDispose]: () => execa('losetup', ['--detach', path]) };
}

export async function overwrite(path, offset, data) {
  await using file = await openBlockIo(path, 'r+');
  await file.write(offset, data);
}

export function partitionBytes(path, table, role) {
  const { start, size } = partitionOf(table, role);
  return readFileSync(path).subarray(start, start + size);
}

export async function storedRecord(path, table, name) {
  await using card = await openBlockIo(path);
  return await loadRecord(within(card, partitionOf(table, 'config').start), name);
}

/** The partitions, in bytes, of a disk in which sfdisk finds no fault. */
export async function soundPartitions(path) {
  const { stdout, stderr } = await execa('sfdisk', ['--verify', path]);
  assert.equal(stderr, '');
  assert.match(stdout, /No errors detected/);
  const { partitions } = JSON.parse((await execa('sfdisk', ['--json', path])).stdout).partitiontable;
  return partitions.map(({ name, start, size, attrs }) => ({
    name,
    start: start * 512,
    size: size * 512,
    attrs,
  }));
}

/** Asserts that the table is sound and that the data partition reaches into the card's last MiB. */
export async function assertGrown(path, cardSize) {
  const { start, size } = (await soundPartitions(path)).at(-1);
  assert.ok(cardSize - (start + size) < MIB + 33 * 512, `the data partition ends at ${start + size}`);
}
