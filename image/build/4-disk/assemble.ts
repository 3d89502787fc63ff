/** Puts the parts of an image in their places on the disk. */
import { createHash } from 'node:crypto';
import { encodeTable, protectiveMbr, type Table } from '../../../overlay/formats/gpt.ts';
import { partitionOf, type Role } from '../../../overlay/formats/partitions.ts';
import { type DiskRecord, encodeRecord, RECORDS } from '../../../overlay/formats/store.ts';
import type { Hashed } from '../../core/hash.ts';
import { EFI_SIZE } from '../1-board/card-sizes.ts';
import { efiPartition } from '../support/filesystem/fat.ts';
import type { Image } from '../support/filesystem/pieces.ts';
import { type Content, chunksOf } from '../support/tree/content.ts';
import type { Extent } from './extents.ts';

export interface BootCode {
  /** The code of sector 0. */
  mbr: Buffer;
  /** The start of the boot partition. */
  boot: Buffer;
  /** The program in the EFI partition. */
  efi: Buffer;
}

/** Slot A holds the image. Slot B and the data partition are blank. */
export function layOutDisk(table: Table, bootCode: BootCode, system: Content, app: Buffer): Image {
  const startOf = (role: Role): number => partitionOf(table, role).start;
  const { primary, backup } = encodeTable(table);
  const tables = [primary.header, primary.entries, backup.entries, backup.header];
  const newDisk: DiskRecord = { dataBlank: true };
  const pieces = [
    { offset: 0, content: protectiveMbr(bootCode.mbr, table.diskSize) },
    ...tables.map(({ offset, data }) => ({ offset, content: data })),
    { offset: startOf('boot'), content: bootCode.boot },
    { offset: startOf('efi'), content: efiPartition(bootCode.efi, EFI_SIZE) },
    { offset: startOf('a'), content: system },
    { offset: startOf('a') + partitionOf(table, 'a').size - app.length, content: app },
    { offset: startOf('config') + RECORDS.disk.offset, content: encodeRecord('disk', newDisk, 1) },
  ];
  return { size: table.diskSize, pieces };
}

/** The SHA-256 of these ranges of a file, one after the other. */
export function hashExtents(path: string, extents: Extent[]): Hashed {
  const hash = createHash('sha256');
  for (const { start, size } of extents) {
    for (const chunk of chunksOf({ path, offset: start, size, sha256: '' })) hash.update(chunk);
  }
  return { size: extents.reduce((sum, { size }) => sum + size, 0), sha256: hash.digest('hex') };
}
