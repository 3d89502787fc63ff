/** What a card must hold once it is flashed: parts of the image, with the table and the unit's settings laid over. */

import { SECTOR } from '../../../overlay/formats/block-io.ts';
import { encodeTable, type Placed, protectiveMbr, TABLE_SIZE } from '../../../overlay/formats/gpt.ts';
import { fitTable } from '../../../overlay/formats/gpt-repair.ts';
import { partitionOf } from '../../../overlay/formats/partitions.ts';
import { freshSeed, SEED_OFFSET } from '../../../overlay/formats/seed.ts';
import { type DiskRecord, encodeRecord, RECORDS, type UnitRecord } from '../../../overlay/formats/store.ts';
import { type Extent, extentsOf } from '../../build/4-disk/extents.ts';
import { type DiskImage, readStored } from './source.ts';

export interface Plan {
  /** The first starts at byte 0. */
  extents: Extent[];
  read(offset: number, length: number): Promise<Buffer>;
  dataSize: number;
}

/** Both copies, so that damage to one loses nothing. `store` is where the configuration partition starts. */
export function unitCopies(store: number, unit: UnitRecord): Placed[] {
  const { offset, room } = RECORDS.unit;
  return [0, 1].map((copy) => ({
    offset: store + offset + copy * room,
    data: Buffer.concat([encodeRecord('unit', unit, copy + 1)], room),
  }));
}

export async function planCard(image: DiskImage, cardSize: number, unit: UnitRecord): Promise<Plan> {
  const { io, table } = image;
  const store = partitionOf(table, 'config').start;
  const blank = (await readStored<DiskRecord>(image, 'disk'))?.dataBlank === true;
  const fitted = fitTable(table, cardSize, blank);
  const { primary, backup } = encodeTable(fitted);
  const patches: Placed[] = [
    { offset: 0, data: protectiveMbr(await io.read(0, SECTOR), cardSize) },
    // On a larger card, the image's own backup table would lie in the middle of the data partition.
    { offset: table.diskSize - TABLE_SIZE, data: Buffer.alloc(TABLE_SIZE) },
    ...[primary, backup].flatMap(({ header, entries }) => [header, entries]),
    // No two cards share a seed or a TLS key, even when the image was read from a card in service.
    { offset: store + SEED_OFFSET, data: freshSeed() },
    { offset: store + RECORDS.identity.offset, data: Buffer.alloc(2 * RECORDS.identity.room) },
    ...(Object.keys(unit).length > 0 ? unitCopies(store, unit) : []),
  ];

  const extents = await extentsOf(io, table);
  // An image that was read from a card in service has a file system there.
  if (!blank) extents.push(partitionOf(table, 'data'));
  if (cardSize > table.diskSize) extents.push({ start: cardSize - TABLE_SIZE, size: TABLE_SIZE });

  async function read(offset: number, length: number): Promise<Buffer> {
    const data = await io.read(offset, length);
    for (const patch of patches) {
      const at = patch.offset - offset;
      if (at < length && at + patch.data.length > 0) patch.data.copy(data, Math.max(at, 0), Math.max(-at, 0));
    }
    return data;
  }
  return { extents, read, dataSize: partitionOf(fitted, 'data').size };
}
