/**
 * A slot holds two parts. The system part (kernel, root, Node) starts at the slot's first byte. The
 * application part ends at its last byte, so either can change size without moving the other.
 */
import { createHash } from 'node:crypto';
import { zstdCompressSync, zstdDecompressSync } from 'node:zlib';
import type { Board } from '../../boards/board.ts';
import { alignUp, type BlockIo, padded, SECTOR } from './block-io.ts';

/** The system part is a multiple of this, and its large files are aligned to it. */
export const SLOT_BLOCK = 64 * 1024;

/** A file or link. A link's content is the name of its target. */
export interface ListedFile {
  path: string;
  size: number;
  mode: number;
  sha256: string;
  /** The name of the outside input that it comes from. */
  origin?: string;
}

/** What the application part holds. */
export interface Appliance {
  version: string;
  /** Without the paths of the build host. */
  board: Omit<Board, 'overlays'>;
  /** The bundled application. */
  code: string;
  /** The source map of `code`, as JSON. Crash traces name their TypeScript files by it. */
  sourceMap?: string;
  /** The JSON Schema of the application's settings. */
  settingsSchema: object;
  /** The system part that this was built with. */
  system: { size: number; sha256: string };
  /** The files of the system part: the root's, and the kernel and loader under /boot. */
  files: ListedFile[];
  /** The licence texts of the packages that are bundled into `code`. */
  notices: string;
}

// Compressed JSON, padding, then a last sector: magic, format, compressed length, its SHA-256.
const MAGIC = 'NTAPSLOT';
const FORMAT = 1;
const MAX_JSON = 32 * 1024 * 1024;

const digest = (data: Buffer): Buffer => createHash('sha256').update(data).digest();

export function encodeAppPart(appliance: Appliance): Buffer {
  const json = Buffer.from(JSON.stringify(appliance));
  if (json.length > MAX_JSON)
    throw new RangeError(`the application takes ${json.length} bytes; ${MAX_JSON} fit`);
  const body = zstdCompressSync(json);
  const footer = Buffer.alloc(SECTOR);
  footer.write(MAGIC, 'latin1');
  footer.writeUInt32LE(FORMAT, 8);
  footer.writeUInt32LE(body.length, 12);
  digest(body).copy(footer, 16);
  return Buffer.concat([padded(body, SECTOR), footer]);
}

export interface AppPart {
  appliance: Appliance;
  /** Its length on the medium. */
  size: number;
}

/** Undefined when the slot has never been written. Throws when it is damaged. */
export async function readAppPart(
  slot: Pick<BlockIo, 'read'>,
  slotSize: number,
): Promise<AppPart | undefined> {
  const footer = await slot.read(slotSize - SECTOR, SECTOR);
  if (footer.toString('latin1', 0, 8) !== MAGIC) return undefined;
  const format = footer.readUInt32LE(8);
  if (format !== FORMAT)
    throw new Error(`the application part has format ${format}; this version reads ${FORMAT}`);
  const length = footer.readUInt32LE(12);
  const size = alignUp(length, SECTOR) + SECTOR;
  if (size > Math.min(slotSize, MAX_JSON))
    throw new Error('the application part is damaged: its length is wrong');
  const body = (await slot.read(slotSize - size, size)).subarray(0, length);
  if (!digest(body).equals(footer.subarray(16, 48))) {
    throw new Error('the application part is damaged: its hash is wrong');
  }
  return { appliance: JSON.parse(zstdDecompressSync(body, { maxOutputLength: MAX_JSON }).toString()), size };
}
