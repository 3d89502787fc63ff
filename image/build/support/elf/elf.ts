/** Reads 64-bit little-endian ELF files (System V ABI; FreeBSD's sys/sys/elf64.h). */

export interface Segment {
  type: number;
  offset: number;
  address: number;
  size: number;
}

export interface Section {
  name: string;
  type: number;
  address: bigint;
  offset: number;
  size: number;
  link: number;
  info: number;
}

export interface ElfSymbol {
  name: string;
  /** The index of its section; 0 when it is undefined. */
  section: number;
  value: bigint;
}

const MAGIC = Buffer.from('\x7fELF\x02\x01', 'latin1');
const PT_GNU_EH_FRAME = 0x6474e550;
const DW_EH_PE_OMIT = 0xff;
const EM_X86_64 = 62;
const SYMBOL_SIZE = 24;

export const HEADER_SIZE = 64;

export const u64 = (bytes: Buffer, at: number): number => Number(bytes.readBigUInt64LE(at));

/** Reads `length` bytes of the file from `offset`. Node is too large to read whole. */
export type Reader = (offset: number, length: number) => Buffer;

export function stringAt(bytes: Buffer, at: number): string {
  const end = bytes.indexOf(0, at);
  return bytes.toString('latin1', at, end < 0 ? bytes.length : end);
}

/** For x86-64. */
export function isElf(start: Buffer): boolean {
  return (
    start.length >= HEADER_SIZE &&
    start.subarray(0, MAGIC.length).equals(MAGIC) &&
    start.readUInt16LE(18) === EM_X86_64
  );
}

export function records(table: Buffer, size: number): Buffer[] {
  return Array.from({ length: size && Math.floor(table.length / size) }, (_, index) =>
    table.subarray(index * size, (index + 1) * size),
  );
}

export function segmentsOf(read: Reader): Segment[] {
  const header = read(0, HEADER_SIZE);
  const size = header.readUInt16LE(54);
  return records(read(u64(header, 32), size * header.readUInt16LE(56)), size).map((entry) => ({
    type: entry.readUInt32LE(0),
    offset: u64(entry, 8),
    address: u64(entry, 16),
    size: u64(entry, 32),
  }));
}

export function sectionsOf(file: Buffer): Section[] {
  const start = u64(file, 40);
  const size = file.readUInt16LE(58);
  const entries = records(file.subarray(start, start + size * file.readUInt16LE(60)), size);
  const names = u64(entries[file.readUInt16LE(62)], 24);
  return entries.map((entry) => ({
    name: stringAt(file, names + entry.readUInt32LE(0)),
    type: entry.readUInt32LE(4),
    address: entry.readBigUInt64LE(16),
    offset: u64(entry, 24),
    size: u64(entry, 32),
    link: entry.readUInt32LE(40),
    info: entry.readUInt32LE(44),
  }));
}

export function symbolsOf(
  file: Buffer,
  sections: Section[] = sectionsOf(file),
  name: string = '.symtab',
): ElfSymbol[] {
  const table = sections.find((section) => section.name === name);
  if (!table) return [];
  return records(file.subarray(table.offset, table.offset + table.size), SYMBOL_SIZE).map((entry) => ({
    name: stringAt(file, sections[table.link].offset + entry.readUInt32LE(0)),
    section: entry.readUInt16LE(6),
    value: entry.readBigUInt64LE(8),
  }));
}

/**
 * Stripping keeps the bytes up to `size`, with `patches` over them, in order. The header names no sections.
 * The index of the unwind tables goes too, as the LSB allows: an unwinder then searches the tables themselves.
 */
export function stripped(read: Reader): { patches: { offset: number; content: Buffer }[]; size: number } {
  const header = Buffer.from(read(0, HEADER_SIZE));
  header.fill(0, 40, 48); // e_shoff
  header.fill(0, 60, 64); // e_shnum, e_shstrndx
  const segments = segmentsOf(read);
  const indexes = segments
    .filter(({ type }) => type === PT_GNU_EH_FRAME)
    // The version, three encodings and eh_frame_ptr stay. The last two encodings are the count's and the table's.
    .map(({ offset, size }) => ({
      offset,
      content: Buffer.concat([read(offset, 8)], size).fill(DW_EH_PE_OMIT, 2, 4),
    }));
  const size = Math.max(...segments.map((segment) => segment.offset + segment.size));
  return { patches: [{ offset: 0, content: header }, ...indexes], size };
}

/** A copy in which these sections, which are not loaded, have no name, no type and only zeros. Those compress to nothing. */
export function withoutSections(file: Buffer, names: string[]): Buffer {
  const copy = Buffer.from(file);
  for (const [index, section] of sectionsOf(file).entries()) {
    if (!names.includes(section.name) || section.address !== 0n) continue;
    copy.fill(0, section.offset, section.offset + section.size);
    copy.writeBigUInt64LE(0n, u64(file, 40) + index * file.readUInt16LE(58)); // sh_name, sh_type
  }
  return copy;
}
