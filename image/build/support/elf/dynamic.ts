/** What the dynamic linker reads of a program or library (System V ABI; symbol versions as in the LSB). */
import { type Reader, records, segmentsOf, stringAt, u64 } from './elf.ts';

export interface Needs {
  interpreter?: string;
  libraries: string[];
  soname?: string;
  rpath: string[];
  runpath: string[];
  /** The symbol versions that it needs, each with its library. */
  versions: { library: string; version: string }[];
  /** The symbol versions that it defines. */
  provides: string[];
}

const PT = { load: 1, dynamic: 2, interp: 3 };
const DT = {
  needed: 1,
  strtab: 5,
  soname: 14,
  rpath: 15,
  runpath: 29,
  verdef: 0x6ffffffc,
  verneed: 0x6ffffffe,
};
const VER_FLG_WEAK = 2;
const LONGEST_STRING = 4096;
const LONGEST_CHAIN = 1000;
/** For Elf64_Verneed, Vernaux and Verdef: the size, and where the distance to the next one lies. */
const CHAINS = { need: [16, 12], needAux: [16, 12], definition: [20, 16] };

function* chain(read: Reader, first: number | undefined, [size, next]: number[]): Iterable<[Buffer, number]> {
  for (let at = first, count = 0; at !== undefined && count < LONGEST_CHAIN; count++) {
    const entry = read(at, size);
    yield [entry, at];
    at = entry.readUInt32LE(next) === 0 ? undefined : at + entry.readUInt32LE(next);
  }
}

export function needsOf(read: Reader): Needs {
  const segments = segmentsOf(read);
  const content = (type: number): Buffer | undefined => {
    const segment = segments.find((candidate) => candidate.type === type);
    return segment && read(segment.offset, segment.size);
  };
  const entries = records(content(PT.dynamic) ?? Buffer.alloc(0), 16);
  const values = (tag: number): number[] =>
    entries.filter((entry) => u64(entry, 0) === tag).map((entry) => u64(entry, 8));
  const offsetOf = (tag: number): number | undefined => {
    const [at] = values(tag);
    const home = segments.find(
      ({ type, address, size }) => type === PT.load && at >= address && at < address + size,
    );
    return home && home.offset + at - home.address;
  };
  const strings = offsetOf(DT.strtab) ?? 0;
  const nameAt = (at: number): string => stringAt(read(strings + at, LONGEST_STRING), 0);
  const folders = (tag: number): string[] => values(tag).flatMap((at) => nameAt(at).split(':'));

  const versions = [...chain(read, offsetOf(DT.verneed), CHAINS.need)].flatMap(([need, at]) =>
    [...chain(read, at + need.readUInt32LE(8), CHAINS.needAux)]
      .filter(([aux]) => !(aux.readUInt16LE(4) & VER_FLG_WEAK))
      .map(([aux]) => ({ library: nameAt(need.readUInt32LE(4)), version: nameAt(aux.readUInt32LE(8)) })),
  );
  const provides = [...chain(read, offsetOf(DT.verdef), CHAINS.definition)].map(([definition, at]) =>
    nameAt(read(at + definition.readUInt32LE(12), 4).readUInt32LE(0)),
  );
  const interpreter = content(PT.interp);
  return {
    interpreter: interpreter && stringAt(interpreter, 0),
    libraries: values(DT.needed).map(nameAt),
    soname: values(DT.soname).map(nameAt)[0],
    rpath: folders(DT.rpath),
    runpath: folders(DT.runpath),
    versions,
    provides,
  };
}
