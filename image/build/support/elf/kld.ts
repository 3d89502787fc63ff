/** What a FreeBSD kernel or module provides and needs: `struct mod_metadata` in sys/sys/module.h. */
import { type ElfSymbol, type Section, sectionsOf, stringAt, symbolsOf } from './elf.ts';

const MDT_DEPEND = 1;
const MDT_MODULE = 2;
const MDT_VERSION = 3;
const ET_REL = 1;
const SHT_RELA = 4;
const RELA_SIZE = 24;

export interface KldMetadata {
  /** The interfaces that it offers, with their versions. */
  provides: Map<string, number>;
  /** The interfaces that it needs, with the lowest and highest version that will do. */
  needs: Map<string, { least: number; most: number }>;
  /** The modules in it, such as "pci/em". */
  modules: string[];
}

/** Gives the file offset that the pointer at a file offset leads to. */
type Follow = (at: number) => number;

function throughRelocations(file: Buffer, sections: Section[], symbols: ElfSymbol[]): Follow {
  const targets = new Map<number, number>();
  for (const { offset, size, info } of sections.filter(({ type }) => type === SHT_RELA)) {
    for (let entry = offset; entry < offset + size; entry += RELA_SIZE) {
      const { section, value } = symbols[file.readUInt32LE(entry + 12)];
      const target = (sections[section]?.offset ?? 0) + Number(value + file.readBigInt64LE(entry + 16));
      targets.set(sections[info].offset + Number(file.readBigUInt64LE(entry)), target);
    }
  }
  return (at) => targets.get(at) ?? 0;
}

function throughAddresses(file: Buffer, sections: Section[]): Follow {
  return (at) => {
    const pointer = file.readBigUInt64LE(at);
    const home = sections.find(({ address, size }) => pointer >= address && pointer < address + BigInt(size));
    return home ? home.offset + Number(pointer - home.address) : 0;
  };
}

export function kldMetadata(file: Buffer): KldMetadata {
  const sections = sectionsOf(file);
  const relocatable = file.readUInt16LE(16) === ET_REL;
  const follow = relocatable
    ? throughRelocations(file, sections, symbolsOf(file, sections))
    : throughAddresses(file, sections);
  const metadata: KldMetadata = { provides: new Map(), needs: new Map(), modules: [] };
  for (const { offset, size } of sections.filter(({ name }) => name === 'set_modmetadata_set')) {
    for (let at = offset; at < offset + size; at += 8) {
      const record = follow(at);
      const type = file.readInt32LE(record + 4);
      const data = follow(record + 8);
      const name = stringAt(file, follow(record + 16));
      if (type === MDT_MODULE) metadata.modules.push(name);
      if (type === MDT_VERSION) metadata.provides.set(name, file.readInt32LE(data));
      if (type === MDT_DEPEND)
        metadata.needs.set(name, { least: file.readInt32LE(data), most: file.readInt32LE(data + 8) });
    }
  }
  return metadata;
}
