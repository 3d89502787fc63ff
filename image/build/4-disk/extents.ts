/** Which bytes of a disk image matter. The rest may keep whatever the card held before. */

import { alignDown, type BlockIo, within } from '../../../overlay/formats/block-io.ts';
import { TABLE_SIZE, type Table } from '../../../overlay/formats/gpt.ts';
import { partitionOf, type Slot } from '../../../overlay/formats/partitions.ts';
import { readAppPart, SLOT_BLOCK } from '../../../overlay/formats/slot.ts';
import { MIB } from '../1-board/card-sizes.ts';

export interface Extent {
  start: number;
  size: number;
}

type Range = [start: number, end: number];

/** Zeros here hide every superblock that an earlier life of the card left in a partition. */
const HEAD = MIB;

async function slotRanges(disk: BlockIo, table: Table, slot: Slot): Promise<Range[]> {
  const { start, size } = partitionOf(table, slot);
  const part = await readAppPart(within(disk, start), size);
  const end = start + size;
  return [
    [start, start + (part?.appliance.system.size ?? HEAD)],
    [alignDown(end - (part?.size ?? 1), SLOT_BLOCK), end],
  ];
}

/** In order, apart from each other and aligned to 64 KiB. They include zeros that must be written. */
export async function extentsOf(disk: BlockIo, table: Table): Promise<Extent[]> {
  const data = partitionOf(table, 'data');
  const ranges: Range[] = [
    [0, partitionOf(table, 'a').start],
    ...(await slotRanges(disk, table, 'a')),
    ...(await slotRanges(disk, table, 'b')),
    [partitionOf(table, 'config').start, data.start + HEAD],
    [alignDown(table.diskSize - TABLE_SIZE, SLOT_BLOCK), table.diskSize],
  ];
  const extents: Extent[] = [];
  for (const [start, end] of ranges) {
    const last = extents.at(-1);
    if (last && start <= last.start + last.size) last.size = end - last.start;
    else extents.push({ start, size: end - start });
  }
  return extents;
}
