/**
 * The configuration partition: JSON records at fixed places, each kept twice. A save overwrites the
 * older copy, so after a power cut a record is the old one or the new one.
 */
import { crc32 } from 'node:zlib';
import type { Management } from '../../boards/board.ts';
import { type BlockIo, padded, SECTOR } from './block-io.ts';

const KIB = 1024;
export const STORE_SIZE = 1024 * KIB;

/** Each record's first copy, and the room for one copy. The first 64 KiB belong to init. */
export const RECORDS = {
  /** A `DiskRecord`. */
  disk: { offset: 64 * KIB, room: 16 * KIB },
  /** The update agent's state. */
  update: { offset: 96 * KIB, room: 16 * KIB },
  /** The supervisor's event log. */
  events: { offset: 128 * KIB, room: 64 * KIB },
  /** A `UnitRecord`. */
  unit: { offset: 256 * KIB, room: 256 * KIB },
  /** A `Crash`: the application's last. */
  crash: { offset: 768 * KIB, room: 16 * KIB },
  /** The unit's private key for TLS. */
  identity: { offset: 800 * KIB, room: 16 * KIB },
  /** A spare of the data file system's superblock. */
  superblock: { offset: 832 * KIB, room: 16 * KIB },
} as const;
export type RecordName = keyof typeof RECORDS;

export interface DiskRecord {
  /** True in a new image. Only then may the appliance format the data partition. */
  dataBlank: boolean;
}

/** What tells one unit of a fleet from another. It is laid over the image's values. */
export interface UnitRecord {
  name?: string;
  management?: Omit<Management, 'port' | 'dhcp'>;
  /** Merged into the application's settings, object by object. Secrets belong here. */
  settings?: Record<string, unknown>;
  /** The `id` of the change that stored it, if that was made from afar. */
  change?: string;
}

// A copy: magic, CRC-32 of all after it, format, sequence number, length of the JSON, the JSON.
const MAGIC = 'NTAPCONF';
const FORMAT = 1;
const HEADER_SIZE = 24;

interface Copy {
  index: number;
  sequence: number;
  json: string;
}

export interface Loaded<T> {
  /** Undefined when the record was never saved, or no copy is whole. */
  value: T | undefined;
  /** How many copies hold something that is neither blank nor whole. */
  damaged: number;
}

export function encodeRecord(name: RecordName, value: unknown, sequence: number): Buffer {
  const json = Buffer.from(JSON.stringify(value));
  const limit = RECORDS[name].room - HEADER_SIZE;
  if (json.length > limit)
    throw new RangeError(`the ${name} record takes ${json.length} bytes; ${limit} fit`);
  const copy = Buffer.concat([Buffer.alloc(HEADER_SIZE), json]);
  copy.write(MAGIC, 'latin1');
  copy.writeUInt32LE(FORMAT, 12);
  copy.writeUInt32LE(sequence, 16);
  copy.writeUInt32LE(json.length, 20);
  copy.writeUInt32LE(crc32(copy.subarray(12)), 8);
  return padded(copy, SECTOR);
}

async function readCopy(
  store: BlockIo,
  name: RecordName,
  index: number,
): Promise<Copy | 'blank' | 'damaged'> {
  const { offset, room } = RECORDS[name];
  const data = await store.read(offset + index * room, room);
  if (data.subarray(0, SECTOR).every((byte) => byte === 0)) return 'blank';
  const end = HEADER_SIZE + data.readUInt32LE(20);
  const whole =
    data.toString('latin1', 0, 8) === MAGIC &&
    end <= room &&
    crc32(data.subarray(12, end)) === data.readUInt32LE(8);
  if (!whole) return 'damaged';
  const format = data.readUInt32LE(12);
  if (format !== FORMAT)
    throw new Error(`the ${name} record has format ${format}; this version reads ${FORMAT}`);
  return { index, sequence: data.readUInt32LE(16), json: data.toString('utf8', HEADER_SIZE, end) };
}

async function newest(store: BlockIo, name: RecordName): Promise<Loaded<Copy>> {
  const copies = [await readCopy(store, name, 0), await readCopy(store, name, 1)];
  const whole = copies.filter((copy) => typeof copy === 'object').sort((a, b) => b.sequence - a.sequence);
  return { value: whole[0], damaged: copies.filter((copy) => copy === 'damaged').length };
}

export async function loadRecord<T>(store: BlockIo, name: RecordName): Promise<Loaded<T>> {
  const { value, damaged } = await newest(store, name);
  return { value: value && JSON.parse(value.json), damaged };
}

/** Saves of one record must not overlap. */
export async function saveRecord(store: BlockIo, name: RecordName, value: unknown): Promise<void> {
  const current = (await newest(store, name)).value;
  const { offset, room } = RECORDS[name];
  const index = current ? 1 - current.index : 0;
  await store.write(offset + index * room, encodeRecord(name, value, (current?.sequence ?? 0) + 1));
  await store.sync();
}

/** For a record whose older value must not come back when one copy is damaged. */
export async function saveBothCopies(store: BlockIo, name: RecordName, value: unknown): Promise<void> {
  for (let copy = 0; copy < 2; copy++) await saveRecord(store, name, value);
}
