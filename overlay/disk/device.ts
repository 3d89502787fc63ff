/** The whole disk that the appliance booted from, whatever its driver calls it. */
import { readdir, realpath } from 'node:fs/promises';
import { type BlockIo, type OpenBlockIo, openBlockIo, SECTOR } from '../formats/block-io.ts';
import { readTable } from '../formats/gpt.ts';
import { isNettapTable } from '../formats/partitions.ts';
import { openUncached } from '../formats/uncached-io.ts';

export interface WholeDisk extends BlockIo, AsyncDisposable {
  path: string;
  size: number;
}

/** The Linux initramfs makes this link. FreeBSD has none, and names a disk's partitions DISKp1 and so on. */
const LINK = 'gpt/disk';
const LARGEST_SECTOR_COUNT = 2 ** 36;

async function candidates(devices: string): Promise<string[]> {
  if ((await readdir(`${devices}/gpt`)).includes('disk')) return [`${devices}/${LINK}`];
  const names = await readdir(devices);
  const paths = names.filter((name) => names.includes(`${name}p1`)).map((name) => `${devices}/${name}`);
  // An NVMe disk is both nda0 and, by a link, nvd0.
  const targets = await Promise.all(paths.map((path) => realpath(path).catch(() => path)));
  return paths.filter((_, index) => targets.indexOf(targets[index]) === index);
}

/** Neither base gives Node a device's size, so this searches for the last sector that can be read. */
async function measure({ handle }: OpenBlockIo): Promise<number> {
  const sector = Buffer.alloc(SECTOR);
  let [readable, beyond] = [0, LARGEST_SECTOR_COUNT];
  while (beyond - readable > 1) {
    const middle = Math.floor((readable + beyond) / 2);
    const result = await handle.read(sector, 0, SECTOR, middle * SECTOR).catch(() => undefined);
    if (result?.bytesRead === SECTOR) readable = middle;
    else beyond = middle;
  }
  return beyond * SECTOR;
}

async function examine(path: string): Promise<{ path: string; size: number }[]> {
  await using disk = await openBlockIo(path);
  const size = await measure(disk);
  const table = await readTable(disk, size);
  return table && isNettapTable(table) ? [{ path, size }] : [];
}

/** Its reads and writes pass the cache. */
export async function openWholeDisk(devices: string = '/dev'): Promise<WholeDisk> {
  const examined = await Promise.allSettled((await candidates(devices)).map(examine));
  const found = examined.flatMap((result) => (result.status === 'fulfilled' ? result.value : []));
  if (found.length === 0) throw new Error('no disk has a whole nettap partition table');
  if (found.length > 1)
    throw new Error(`${found.map(({ path }) => path).join(' and ')} each hold a nettap image`);
  const [{ path, size }] = found;
  return { ...(await openUncached(path, 'r+')), path, size };
}
