/** The card, or the file that stands in for one: every reason to refuse it, before anything is written. */
import { constants } from 'node:fs';
import { realpath, stat } from 'node:fs/promises';
import { formatSize } from '../../../apps/lib/config/format-size.ts';
import { alignDown, type OpenBlockIo, openBlockIo, SECTOR } from '../../../overlay/formats/block-io.ts';
import { BadInput, Failure } from '../../core/errors.ts';
import { type BlockDevice, blockDevices, isRemovable, loopDevicesOf, modelOf, usesOf } from './disks.ts';
import type { DiskImage } from './source.ts';

export interface Target {
  path: string;
  model: string;
  size: number;
}

const LIST_HINT = 'nettap flash, with no target, lists the removable disks.';

function checkUnused(path: string, disk: BlockDevice): void {
  const uses = usesOf(disk);
  const system = uses.find((use) => use.system);
  if (system) throw new BadInput(`${path} is a system disk: ${system.text}.`, LIST_HINT);
  if (uses.length > 0)
    throw new BadInput(`${path} is in use: ${uses.map(({ text }) => text).join(', ')}.`, 'Unmount it first.');
}

export function checkDisk(path: string, disk: BlockDevice): Target {
  if (disk.type === 'part') {
    const whole = disk.path.replace(/(?<=\d)p\d+$|\d+$/, '');
    throw new BadInput(`${path} is a partition, and an image takes a whole disk.`, `Its disk is ${whole}.`);
  }
  if (disk.type !== 'disk' && disk.type !== 'loop')
    throw new BadInput(`${path} is no disk: its type is ${disk.type}.`, LIST_HINT);
  checkUnused(path, disk);
  if (disk.size === 0) throw new BadInput(`${path} has no card in it.`);
  if (disk.ro) throw new BadInput(`${path} is write-protected.`, "Check the card's lock switch.");
  if (disk['log-sec'] !== SECTOR)
    throw new BadInput(`${path} has sectors of ${disk['log-sec']} bytes, and an image needs ${SECTOR}.`);
  const fixed = disk.type === 'disk' && !isRemovable(disk);
  return { path, model: `${modelOf(disk)}${fixed ? ', NOT removable' : ''}`, size: disk.size };
}

async function describe(path: string, image: DiskImage): Promise<Target> {
  const info = await stat(path).catch(() => undefined);
  if (!info) {
    const file = `To flash a file, make it first: truncate -s ${image.table.diskSize} FILE`;
    throw new BadInput(`There is no disk or file ${path}.`, `${LIST_HINT} ${file}`);
  }
  const source = await stat(image.name).catch(() => stat(image.path));
  if (info.dev === source.dev && info.ino === source.ino) throw new BadInput(`${path} is the image itself.`);
  const real = await realpath(path);
  if (info.isBlockDevice()) return checkDisk(path, (await blockDevices(real))[0]);
  if (!info.isFile()) throw new BadInput(`${path} is neither a disk nor a regular file.`, LIST_HINT);
  for (const loop of loopDevicesOf(real)) checkUnused(path, (await blockDevices(loop))[0]);
  return { path, model: 'file', size: alignDown(info.size, SECTOR) };
}

export async function examineTarget(path: string, image: DiskImage): Promise<Target> {
  const target = await describe(path, image);
  const exactly = (size: number): string => `${formatSize(size)} (${size} bytes)`;
  if (target.size >= image.table.diskSize) return target;
  throw new BadInput(
    `${path} is too small: it holds ${exactly(target.size)}, and ${image.name} needs ${exactly(image.table.diskSize)}.`,
    'Use a larger card, or build with a smaller flash.size.',
  );
}

/** With O_EXCL, Linux refuses a disk that is mounted anywhere, and lets nothing mount it until it is closed. */
export async function claimTarget({ path }: Target): Promise<OpenBlockIo> {
  try {
    return await openBlockIo(path, constants.O_RDWR | constants.O_EXCL);
  } catch (error) {
    const { code } = error as NodeJS.ErrnoException;
    if (code === 'EBUSY') throw new BadInput(`${path} is in use by the system or by another program.`);
    if (code === 'EACCES') throw new Failure(`Cannot write to ${path}: permission is denied.`, 'Use sudo.');
    throw error;
  }
}
