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
const PT_LOAD = 1;
const PT_DYNAMIC = 2;
const PT_INTERP = 3;
const DT_NEEDED = 1;
const DT_STRTAB = 5;
const SHT_SYMTAB = 2;
const SYMBOL_SIZE = 24;

export const HEADER_SIZE = 64;

const u64 = (bytes: Buffer, at: number): number => Number(bytes.readBigUInt64LE(at));

/** Reads `length` bytes of the file from `offset`. Node is too large to read whole. */
export type Reader = (offset: number, length: number) => Buffer;

export function stringAt(bytes: Buffer, at: number): string {
  const end = bytes.indexOf(0, at);
  return bytes.toString('latin1', at, end < 0 ? bytes.length : end);
}

export function isElf(start: Buffer): boolean {
  return start.length >= HEADER_SIZE && start.subarray(0, MAGIC.length).equals(MAGIC);
}

function records(table: Buffer, size: number): Buffer[] {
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

export function symbolsOf(file: Buffer, sections: Section[] = sectionsOf(file)): ElfSymbol[] {
  const table = sections.find(({ type }) => type === SHT_SYMTAB);
  if (!table) return [];
  return records(file.subarray(table.offset, table.offset + table.size), SYMBOL_SIZE).map((entry) => ({
    name: stringAt(file, sections[table.link].offset + entry.readUInt32LE(0)),
    section: entry.readUInt16LE(6),
    value: entry.readBigUInt64LE(8),
  }));
}

/** What a program needs to start: its dynamic linker and its libraries. */
export function needsOf(read: Reader): { interpreter?: string; libraries: string[] } {
  const segments = segmentsOf(read);
  const content = (type: number): Buffer | undefined => {
    const segment = segments.find((candidate) => candidate.type === type);
    return segment && read(segment.offset, segment.size);
  };
  const interpreter = content(PT_INTERP);
  const tags = records(content(PT_DYNAMIC) ?? Buffer.alloc(0), 16).map((entry) => [
    u64(entry, 0),
    u64(entry, 8),
  ]);
  const strings = tags.find(([tag]) => tag === DT_STRTAB)?.[1] ?? 0;
  const home = segments.find(
    ({ type, address, size }) => type === PT_LOAD && strings >= address && strings < address + size,
  );
  const nameAt = (at: number): string =>
    stringAt(read((home?.offset ?? 0) + strings - (home?.address ?? 0) + at, 256), 0);
  return {
    interpreter: interpreter && stringAt(interpreter, 0),
    libraries: tags.filter(([tag]) => tag === DT_NEEDED).map(([, at]) => nameAt(at)),
  };
}

/** Stripping keeps the bytes up to `size`, and puts `header`, which names no sections, in front. */
export function stripped(read: Reader): { header: Buffer; size: number } {
  const header = Buffer.from(read(0, HEADER_SIZE));
  header.fill(0, 40, 48); // e_shoff
  header.fill(0, 60, 64); // e_shnum, e_shstrndx
  return { header, size: Math.max(...segmentsOf(read).map(({ offset, size }) => offset + size)) };
}

/** A copy in which a section that is not loaded has no name and only zeros, which compress to nothing. */
export function withoutSection(file: Buffer, name: string): Buffer {
  const copy = Buffer.from(file);
  for (const [index, section] of sectionsOf(file).entries()) {
    if (section.name !== name || section.address !== 0n) continue;
    copy.fill(0, section.offset, section.offset + section.size);
    copy.writeUInt32LE(0, u64(file, 40) + index * file.readUInt16LE(58)); // sh_name
  }
  return copy;
}
