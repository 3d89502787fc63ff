/** Opens a disk image, compressed or not, and refuses by name whatever is something else. */
import { createReadStream } from 'node:fs';
import { stat } from 'node:fs/promises';
import { join, resolve } from 'node:path';
import { formatSize } from '../../../apps/lib/config/format-size.ts';
import { type BlockIo, openBlockIo, SECTOR, within } from '../../../overlay/formats/block-io.ts';
import { readTableCopy, type Table } from '../../../overlay/formats/gpt.ts';
import { isNettapTable, partitionOf, type Slot } from '../../../overlay/formats/partitions.ts';
import { type AppPart, readAppPart } from '../../../overlay/formats/slot.ts';
import { loadRecord, type RecordName } from '../../../overlay/formats/store.ts';
import { hashExtents } from '../../build/4-disk/assemble.ts';
import { BadInput } from '../../core/errors.ts';
import { step } from '../../core/progress.ts';
import { scratchFolder } from '../../core/scratch.ts';
import { layerOf, writeSparse } from './unpack.ts';

export interface DiskImage extends AsyncDisposable {
  /** As the user named it. */
  name: string;
  /** The uncompressed file. */
  path: string;
  io: BlockIo;
  table: Table;
}

/** Enough to hold the primary table. */
const HEAD_SIZE = 64 * 1024;
/** Such as standard input, a zip file, a compressed file in that, and a tar file in that. */
const MAX_LAYERS = 4;
/** For a stream that is not yet an image. A tar file holds the whole of a sparse one. */
const MAX_ARCHIVE = 256e9;
export const STANDARD_INPUT = '-';

/** The first sector of a file that a user named. */
export async function readHead(name: string): Promise<Buffer> {
  const info = await stat(name).catch(() => undefined);
  if (!info) throw new BadInput(`There is no file ${name}.`);
  if (info.isDirectory())
    throw new BadInput(`${name} is a folder.`, `Name a file in it, such as ${join(name, 'disk.img')}.`);
  if (!info.isFile() && !info.isBlockDevice()) throw new BadInput(`${name} is not a regular file.`);
  await using file = await openBlockIo(name);
  return await file.read(0, SECTOR);
}

async function tableOf(name: string, path: string): Promise<Table> {
  await using file = await openBlockIo(path);
  const table = await readTableCopy(file, SECTOR);
  if (table && isNettapTable(table)) return table;
  const reason = table ? 'it has other partitions' : 'it has no whole GUID partition table';
  throw new BadInput(
    `${name} is not a nettap disk image: ${reason}.`,
    'nettap build writes out/BOARD/disk.img.',
  );
}

/** What is neither an image nor another archive is refused at its start. */
function save(name: string, pieces: AsyncIterable<Buffer>, path: string): Promise<void> {
  return step(`Unpack ${name}`, async (report) => {
    let limit: number | undefined;
    await writeSparse(pieces, path, async (length) => {
      if (length >= HEAD_SIZE)
        limit ??= layerOf(await readHead(path)) ? MAX_ARCHIVE : (await tableOf(name, path)).diskSize;
      if (limit && length > limit)
        throw new BadInput(`${name} holds more than its one image of ${formatSize(limit)}.`);
      report(formatSize(length));
    });
  });
}

async function streamOf(given: string): Promise<AsyncIterable<Buffer> | undefined> {
  if (given === STANDARD_INPUT && process.stdin.isTTY)
    throw new BadInput('Standard input is a terminal, not an image.');
  if (given === STANDARD_INPUT) return process.stdin;
  return (await stat(given).catch(() => undefined))?.isFIFO() ? createReadStream(given) : undefined;
}

/** The plain image inside whatever was given, as a file in `folder` if it had to be unpacked. */
async function unwrap(given: string, name: string, folder: () => string): Promise<string> {
  let path = given;
  let pieces = await streamOf(given);
  for (let depth = 0; ; depth++) {
    pieces ??= layerOf(await readHead(path))?.(resolve(path), name);
    if (!pieces) return path;
    if (depth === MAX_LAYERS)
      throw new BadInput(`${name} is packed more than the limit of ${MAX_LAYERS} times.`);
    path = join(folder(), 'disk.img');
    await save(name, pieces, path);
    pieces = undefined;
  }
}

/** A packed or piped image is read whole, so that damage at its end shows before any card is touched. */
export async function openImage(given: string): Promise<DiskImage> {
  await using stack = new AsyncDisposableStack();
  const name = given === STANDARD_INPUT ? 'standard input' : given;
  const path = await unwrap(given, name, () => stack.use(scratchFolder('image')).path);
  const table = await tableOf(name, path);
  const io = stack.use(await openBlockIo(path));
  const info = await io.handle.stat();
  if (info.isFile() && info.size < table.diskSize) {
    const sizes = `it has ${info.size} of its ${table.diskSize} bytes`;
    throw new BadInput(`${name} is cut short: ${sizes}.`, 'Copy or download it again.');
  }
  const held = stack.move();
  return { name, path, io, table, [Symbol.asyncDispose]: () => held.disposeAsync() };
}

/** Undefined for a blank slot. Throws, with the reason, for one that is not as it was built. */
export async function readSlot({ path, io, table }: DiskImage, slot: Slot): Promise<AppPart | undefined> {
  const { start, size } = partitionOf(table, slot);
  const part = await readAppPart(within(io, start), size);
  if (!part) return undefined;
  const { system } = part.appliance;
  if (system.size > size || hashExtents(path, [{ start, size: system.size }]).sha256 !== system.sha256)
    throw new Error('the system part is damaged: its hash is wrong');
  return part;
}

/** A record of the image's configuration store. A file that was flashed, or read from a card, has a unit's. */
export async function readStored<T>(
  { name, io, table }: DiskImage,
  record: RecordName,
): Promise<T | undefined> {
  try {
    return (await loadRecord<T>(within(io, partitionOf(table, 'config').start), record)).value;
  } catch (error) {
    throw new BadInput(`In ${name}, ${(error as Error).message}.`);
  }
}
