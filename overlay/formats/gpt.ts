/** The GUID partition table: UEFI specification chapter 5, and FreeBSD's sys/sys/disk/gpt.h. */
import { crc32 } from 'node:zlib';
import { type BlockIo, SECTOR } from './block-io.ts';

export interface Partition {
  /** Its place in the table, from 1. */
  number: number;
  name: string;
  type: string;
  id: string;
  /** In bytes. */
  start: number;
  size: number;
  attributes: bigint;
}

export interface Table {
  id: string;
  /** The size in bytes of the disk that the table was written for. */
  diskSize: number;
  partitions: Partition[];
}

/** Bytes and where they belong on the disk. */
export interface Placed {
  offset: number;
  data: Buffer;
}

export interface TableCopy {
  entries: Placed;
  header: Placed;
}

const SIGNATURE = 'EFI PART';
const REVISION = 0x10000;
const HEADER_SIZE = 92;
const ENTRY_COUNT = 128;
const ENTRY_SIZE = 128;
const ENTRIES_SIZE = ENTRY_COUNT * ENTRY_SIZE;
const NO_TYPE = '00000000-0000-0000-0000-000000000000';

/** The room that one copy of the table takes. */
export const TABLE_SIZE = ENTRIES_SIZE + SECTOR;

/** A GUID's first three fields are little-endian on disk. */
function swapFields(guid: Buffer): Buffer {
  guid.subarray(0, 4).reverse();
  guid.subarray(4, 6).reverse();
  guid.subarray(6, 8).reverse();
  return guid;
}

export function formatGuid(bytes: Buffer): string {
  return bytes.toString('hex', 0, 16).replace(/(.{8})(.{4})(.{4})(.{4})/, '$1-$2-$3-$4-');
}

const encodeGuid = (text: string): Buffer => swapFields(Buffer.from(text.replaceAll('-', ''), 'hex'));
const decodeGuid = (bytes: Buffer): string => formatGuid(swapFields(Buffer.from(bytes.subarray(0, 16))));
const putSector = (to: Buffer, at: number, bytes: number): number =>
  to.writeBigUInt64LE(BigInt(bytes / SECTOR), at);
const getSector = (from: Buffer, at: number): number => Number(from.readBigUInt64LE(at)) * SECTOR;

function encodeEntries(partitions: Partition[]): Buffer {
  const entries = Buffer.alloc(ENTRIES_SIZE);
  for (const partition of partitions) {
    const entry = entries.subarray((partition.number - 1) * ENTRY_SIZE, partition.number * ENTRY_SIZE);
    encodeGuid(partition.type).copy(entry, 0);
    encodeGuid(partition.id).copy(entry, 16);
    putSector(entry, 32, partition.start);
    putSector(entry, 40, partition.start + partition.size - SECTOR);
    entry.writeBigUInt64LE(partition.attributes, 48);
    entry.write(partition.name, 56, 'utf16le');
  }
  return entries;
}

function decodeEntries(entries: Buffer): Partition[] {
  const partitions: Partition[] = [];
  for (let at = 0; at < entries.length; at += ENTRY_SIZE) {
    const entry = entries.subarray(at, at + ENTRY_SIZE);
    const type = decodeGuid(entry);
    if (type === NO_TYPE) continue;
    const start = getSector(entry, 32);
    partitions.push({
      number: at / ENTRY_SIZE + 1,
      name: entry.toString('utf16le', 56).split('\0')[0],
      type,
      id: decodeGuid(entry.subarray(16)),
      start,
      size: getSector(entry, 40) + SECTOR - start,
      attributes: entry.readBigUInt64LE(48),
    });
  }
  return partitions;
}

export function encodeTable(table: Table): { primary: TableCopy; backup: TableCopy } {
  const entries = encodeEntries(table.partitions);
  const last = table.diskSize - SECTOR;
  const copy = (self: number, other: number, entriesAt: number): TableCopy => {
    const header = Buffer.alloc(SECTOR);
    header.write(SIGNATURE, 0, 'latin1');
    header.writeUInt32LE(REVISION, 8);
    header.writeUInt32LE(HEADER_SIZE, 12);
    putSector(header, 24, self);
    putSector(header, 32, other);
    putSector(header, 40, SECTOR + TABLE_SIZE);
    putSector(header, 48, last - TABLE_SIZE);
    encodeGuid(table.id).copy(header, 56);
    putSector(header, 72, entriesAt);
    header.writeUInt32LE(ENTRY_COUNT, 80);
    header.writeUInt32LE(ENTRY_SIZE, 84);
    header.writeUInt32LE(crc32(entries), 88);
    header.writeUInt32LE(crc32(header.subarray(0, HEADER_SIZE)), 16);
    return { entries: { offset: entriesAt, data: entries }, header: { offset: self, data: header } };
  };
  return { primary: copy(SECTOR, last, 2 * SECTOR), backup: copy(last, SECTOR, last - ENTRIES_SIZE) };
}

/** Sector 0: the boot code and one partition of type 0xee that covers the disk. */
export function protectiveMbr(bootCode: Buffer, diskSize: number): Buffer {
  const mbr = Buffer.alloc(SECTOR);
  bootCode.copy(mbr, 0, 0, 446);
  mbr.set([0x00, 0x00, 0x02, 0x00, 0xee, 0xff, 0xff, 0xff], 446);
  mbr.writeUInt32LE(1, 454);
  mbr.writeUInt32LE(Math.min(diskSize / SECTOR - 1, 0xffffffff), 458);
  mbr.writeUInt16LE(0xaa55, 510);
  return mbr;
}

/** The copy whose header is at `offset`, or undefined when it is absent or damaged. */
export async function readTableCopy(disk: BlockIo, offset: number): Promise<Table | undefined> {
  const header = await disk.read(offset, SECTOR);
  const checksum = header.readUInt32LE(16);
  header.writeUInt32LE(0, 16);
  const sound =
    header.toString('latin1', 0, 8) === SIGNATURE &&
    crc32(header.subarray(0, HEADER_SIZE)) === checksum &&
    getSector(header, 24) === offset &&
    Number.isSafeInteger(getSector(header, 72)) &&
    header.readUInt32LE(80) === ENTRY_COUNT &&
    header.readUInt32LE(84) === ENTRY_SIZE;
  if (!sound) return undefined;
  const entries = await disk.read(getSector(header, 72), ENTRIES_SIZE);
  if (crc32(entries) !== header.readUInt32LE(88)) return undefined;
  return {
    id: decodeGuid(header.subarray(56)),
    diskSize: Math.max(offset, getSector(header, 32)) + SECTOR,
    partitions: decodeEntries(entries),
  };
}

/** The primary table, else the backup in the last sector of a disk of `diskSize` bytes. */
export async function readTable(disk: BlockIo, diskSize: number): Promise<Table | undefined> {
  if (diskSize < 2 * TABLE_SIZE) return undefined;
  return (await readTableCopy(disk, SECTOR)) ?? readTableCopy(disk, diskSize - SECTOR);
}
