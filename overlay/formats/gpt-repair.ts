/** Makes both copies of the partition table whole and right for the card. A power cut at any point is harmless. */

import { alignDown, type BlockIo, SECTOR } from './block-io.ts';
import {
  encodeTable,
  type Placed,
  protectiveMbr,
  readTable,
  readTableCopy,
  TABLE_SIZE,
  type Table,
} from './gpt.ts';
import { isNettapTable, partitionOf } from './partitions.ts';

const ALIGNMENT = 1024 * 1024;

/** The table for a card of `diskSize` bytes. With `grow`, the data partition takes the spare room. */
export function fitTable(table: Table, diskSize: number, grow: boolean): Table {
  const data = partitionOf(table, 'data');
  const isLast = table.partitions.every(({ start }) => start <= data.start);
  const room = alignDown(diskSize - TABLE_SIZE, ALIGNMENT) - data.start;
  const size = grow && isLast ? Math.max(data.size, room) : data.size;
  const partitions = table.partitions.map((partition) =>
    partition === data ? { ...data, size } : partition,
  );
  return { ...table, diskSize, partitions };
}

export interface Repair {
  /** What was done, for the event log. It is empty when nothing was written. */
  actions: string[];
  /** The kernel still has the old size of the data partition. */
  grown: boolean;
}

/** Sectors that are right stay untouched, so a cut cannot tear those that lead to the boot code and the slots. */
async function mend(disk: BlockIo, { offset, data }: Placed): Promise<boolean> {
  const present = await disk.read(offset, data.length);
  if (present.equals(data)) return false;
  for (let at = 0; at < data.length; at += SECTOR) {
    const sector = data.subarray(at, at + SECTOR);
    if (!sector.equals(present.subarray(at, at + SECTOR))) await disk.write(offset + at, sector);
  }
  await disk.sync();
  // A card that drops writes would otherwise be grown, and rebooted, for ever.
  if ((await disk.read(offset, data.length)).equals(data)) return true;
  throw new Error(`the card did not keep what was written at byte ${offset}`);
}

export async function mendAll(disk: BlockIo, ...pieces: Placed[]): Promise<boolean> {
  let changed = false;
  for (const piece of pieces) if (await mend(disk, piece)) changed = true;
  return changed;
}

/** `grow` must be false once the data partition has a file system. Reads of `disk` must pass the cache. */
export async function repairTable(disk: BlockIo, diskSize: number, grow: boolean): Promise<Repair> {
  const found = await readTable(disk, diskSize);
  if (!found || !isNettapTable(found)) throw new Error('neither copy of the partition table is whole');
  if (diskSize < found.diskSize)
    throw new Error(`the card has ${diskSize} bytes, and its image was made for ${found.diskSize}`);
  const primaryWasWhole = (await readTableCopy(disk, SECTOR)) !== undefined;
  const table = fitTable(found, diskSize, grow);
  const { primary, backup } = encodeTable(table);
  const actions: string[] = [];

  // One whole copy is on the card at every moment, so the copy that was read is written last.
  if (!primaryWasWhole) {
    const restored = encodeTable(found).primary;
    await mendAll(disk, restored.entries, restored.header);
    actions.push('restored the primary partition table from the backup');
  }
  if (await mendAll(disk, backup.entries, backup.header)) {
    const moved = diskSize > found.diskSize;
    actions.push(
      moved ? "moved the backup partition table to the card's end" : 'rewrote the backup partition table',
    );
  }
  await mendAll(disk, primary.entries, primary.header);
  await mend(disk, { offset: 0, data: protectiveMbr(await disk.read(0, SECTOR), diskSize) });

  const { size } = partitionOf(table, 'data');
  const grown = size > partitionOf(found, 'data').size;
  if (grown) actions.push(`grew the data partition to ${size / ALIGNMENT} MiB`);
  return { actions, grown };
}
