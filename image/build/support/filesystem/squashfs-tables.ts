/** The inode and directory tables of SquashFS 4.0: Linux's fs/squashfs/squashfs_fs.h. */
import { zstdCompressSync } from 'node:zlib';
import { sizeOf } from '../tree/content.ts';
import { childrenOf, type FileNode, type FolderNode, type Tree, type TreeNode } from '../tree/tree.ts';

const METADATA_SIZE = 8192;
const METADATA_UNCOMPRESSED = 0x8000;
const ENTRIES_PER_HEADER = 256;
const NONE = 0xffffffff;
const BASIC_TYPES = { folder: 1, file: 2, link: 3 };
/** Folders and files use the extended inodes, whose size fields are wide enough for any. */
const INODE_TYPES = { folder: 8, file: 9, link: 3 };

type Field = [bits: 16 | 32 | 64, value: number];

/** Little-endian fields, one after the other. */
export function pack(...fields: Field[]): Buffer {
  return Buffer.concat(
    fields.map(([bits, value]) => {
      const bytes = Buffer.alloc(8);
      bytes.writeBigInt64LE(BigInt(value));
      return bytes.subarray(0, bits / 8);
    }),
  );
}

/** A place in a table: the offset of a compressed block, and an offset in its content. */
export interface Place {
  block: number;
  offset: number;
}

/** A stream of bytes, compressed 8 KiB at a time. */
export class MetadataTable {
  readonly #blocks: Buffer[] = [];
  #written = 0;
  #pending = Buffer.alloc(0);

  add(...parts: Buffer[]): Place {
    const place = { block: this.#written, offset: this.#pending.length };
    this.#pending = Buffer.concat([this.#pending, ...parts]);
    while (this.#pending.length >= METADATA_SIZE) this.#flush();
    return place;
  }

  finish(): Buffer {
    if (this.#pending.length > 0) this.#flush();
    return Buffer.concat(this.#blocks);
  }

  #flush(): void {
    const plain = this.#pending.subarray(0, METADATA_SIZE);
    const compressed = zstdCompressSync(plain, { pledgedSrcSize: plain.length });
    const stored = compressed.length < plain.length ? compressed : plain;
    this.#blocks.push(pack([16, stored.length | (stored === plain ? METADATA_UNCOMPRESSED : 0)]), stored);
    this.#written += 2 + stored.length;
    this.#pending = this.#pending.subarray(plain.length);
  }
}

/** Where a file's blocks begin, and the size word of each. */
export interface FileData {
  start: number;
  sizes: number[];
}

interface Entry extends Place {
  name: Buffer;
  number: number;
  type: number;
}

/** Entries that share a header have their inodes in one block and their numbers close together. */
function listing(entries: Entry[]): Buffer {
  const runs: Entry[][] = [];
  for (const entry of entries) {
    const run = runs.at(-1);
    const fits = run && run.length < ENTRIES_PER_HEADER && run[0].block === entry.block;
    if (fits && Math.abs(entry.number - run[0].number) < 0x8000) run.push(entry);
    else runs.push([entry]);
  }
  return Buffer.concat(
    runs.flatMap((run) => [
      pack([32, run.length - 1], [32, run[0].block], [32, run[0].number]),
      ...run.flatMap(({ offset, number, type, name }) => [
        pack([16, offset], [16, number - run[0].number], [16, type], [16, name.length - 1]),
        name,
      ]),
    ]),
  );
}

export interface Tables {
  inodes: Buffer;
  directories: Buffer;
  root: Place;
  count: number;
}

export function encodeTables(tree: Tree, data: Map<FileNode, FileData>, time: number): Tables {
  const numbers = new Map([...tree.walk()].map(([, node], index) => [node, index + 1]));
  const numberOf = (node: TreeNode): number => numbers.get(node) as number;
  const inodes = new MetadataTable();
  const directories = new MetadataTable();

  const fileBody = (node: FileNode): Buffer[] => {
    const { start, sizes } = data.get(node) as FileData;
    // start, size, sparse bytes, links, fragment, offset in the fragment, extended attributes
    const fixed = pack(
      [64, start],
      [64, sizeOf(node.content)],
      [64, 0],
      [32, 1],
      [32, NONE],
      [32, 0],
      [32, NONE],
    );
    return [fixed, Buffer.from(Uint32Array.from(sizes).buffer)];
  };
  const folderBody = (node: FolderNode, parent: number): Buffer[] => {
    const entries = childrenOf(node).map(([name, child]) => ({
      ...addInode(child, numberOf(node)),
      name: Buffer.from(name),
      number: numberOf(child),
      type: BASIC_TYPES[child.type],
    }));
    const list = listing(entries);
    const { block, offset } = directories.add(list);
    const links = 2 + entries.filter(({ type }) => type === BASIC_TYPES.folder).length;
    // links, size (3 more, for "." and ".."), block, parent, index entries, offset, extended attributes
    return [
      pack([32, links], [32, list.length + 3], [32, block], [32, parent], [16, 0], [16, offset], [32, NONE]),
    ];
  };
  const body = (node: TreeNode, parent: number): Buffer[] => {
    if (node.type === 'file') return fileBody(node);
    if (node.type === 'folder') return folderBody(node, parent);
    return [pack([32, 1], [32, Buffer.byteLength(node.target)]), Buffer.from(node.target)];
  };
  const addInode = (node: TreeNode, parent: number): Place => {
    // type, mode, owner and group as indexes into the id table, time, number
    const header = pack(
      [16, INODE_TYPES[node.type]],
      [16, node.mode],
      [16, 0],
      [16, 0],
      [32, time],
      [32, numberOf(node)],
    );
    return inodes.add(header, ...body(node, parent));
  };

  const root = addInode(tree.root, numbers.size + 1);
  return { inodes: inodes.finish(), directories: directories.finish(), root, count: numbers.size };
}
