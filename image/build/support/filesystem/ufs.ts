/**
 * Lays a tree out as UFS2 (FreeBSD's sys/ufs/ufs/dinode.h and dir.h). Debian's makefs cannot do it:
 * it puts the superblock where FreeBSD's loader does not look.
 */

import { formatSize } from '../../../../apps/lib/config/format-size.ts';
import { alignUp } from '../../../../overlay/formats/block-io.ts';
import { BadInput } from '../../../core/errors.ts';
import { type Content, sizeOf } from '../tree/content.ts';
import { childrenOf, type FolderNode, type Tree, type TreeNode } from '../tree/tree.ts';
import { LARGE_FILE } from './compress.ts';
import type { Image, Piece } from './pieces.ts';
import {
  DIRECT_BLOCKS,
  fixedStructures,
  geometryFor,
  INODE_BLOCK,
  INODE_SIZE,
  MAX_BLOCKS,
  POINTERS_PER_BLOCK,
  SHORT_LINK,
  UFS_BLOCK,
} from './ufs-geometry.ts';

const ROOT_INODE = 2;
const DIRECTORY_CHUNK = 512;
/** A directory entry's d_type. The inode's file type is the same number in the mode's top four bits. */
const TYPES = { folder: 4, file: 8, link: 10 };

interface Inode {
  number: number;
  node: TreeNode;
  parent?: Inode;
  depth: number;
}

function numberInodes(tree: Tree): Map<TreeNode, Inode> {
  const inodes = new Map<TreeNode, Inode>([[tree.root, { number: ROOT_INODE, node: tree.root, depth: 0 }]]);
  for (const parent of inodes.values()) {
    if (parent.node.type !== 'folder') continue;
    for (const [, node] of childrenOf(parent.node)) {
      inodes.set(node, { number: ROOT_INODE + inodes.size, node, parent, depth: parent.depth + 1 });
    }
  }
  return inodes;
}

/** No entry crosses a 512-byte chunk, and the last in each chunk reaches to its end. */
function directory(self: Inode, folder: FolderNode, inodes: Map<TreeNode, Inode>): Buffer {
  const named: [string, TreeNode][] = [
    ['.', folder],
    ['..', (self.parent ?? self).node],
    ...childrenOf(folder),
  ];
  const chunks: Buffer[] = [];
  let at = DIRECTORY_CHUNK;
  let previous = 0;
  for (const [name, node] of named) {
    const length = Buffer.byteLength(name);
    const size = 8 + alignUp(length + 1, 4);
    if (at + size > DIRECTORY_CHUNK) {
      chunks.push(Buffer.alloc(DIRECTORY_CHUNK));
      at = previous = 0;
    }
    const chunk = chunks[chunks.length - 1];
    chunk.writeUInt16LE(at - previous, previous + 4);
    chunk.writeUInt32LE((inodes.get(node) as Inode).number, at);
    chunk.writeUInt16LE(DIRECTORY_CHUNK - at, at + 4);
    chunk.set([TYPES[node.type], length], at + 6);
    chunk.write(name, at + 8);
    previous = at;
    at += size;
  }
  return Buffer.concat(chunks);
}

function pointers(blocks: number[]): Buffer {
  return Buffer.from(BigUint64Array.from(blocks, BigInt).buffer);
}

/** Hands out blocks in order. */
class Space {
  readonly pieces: Piece[] = [];
  readonly free: number[] = [];
  readonly #alignment: number;
  next: number;

  constructor(first: number, alignment: number) {
    this.next = first;
    this.#alignment = alignment;
  }

  align(): void {
    while ((this.next * UFS_BLOCK) % this.#alignment !== 0) this.free.push(this.next++);
  }

  store(content: Content): number[] {
    const count = Math.ceil(sizeOf(content) / UFS_BLOCK);
    if (this.next + count > MAX_BLOCKS) {
      throw new BadInput(`The root file system is over the limit of ${formatSize(MAX_BLOCKS * UFS_BLOCK)}.`);
    }
    if (count > 0) this.pieces.push({ offset: this.next * UFS_BLOCK, content });
    return Array.from({ length: count }, () => this.next++);
  }
}

/** Stores a file's data in one run, and returns the inode's di_db and di_ib and the blocks held. */
function storeData(space: Space, content: Content): { addresses: Buffer; held: number } {
  if (sizeOf(content) >= LARGE_FILE) space.align();
  const first = space.next;
  const blocks = space.store(content);
  if (blocks.length > DIRECT_BLOCKS) {
    const [single, ...further] = space.store(pointers(blocks.splice(DIRECT_BLOCKS)));
    blocks.push(single, ...space.store(pointers(further.slice(0, POINTERS_PER_BLOCK))));
  }
  return { addresses: pointers(blocks), held: space.next - first };
}

function encodeInode({ node, depth }: Inode, content: Content, space: Space, time: number): Buffer {
  const inline = node.type === 'link' && sizeOf(content) < SHORT_LINK;
  const { addresses, held } = inline ? { addresses: content as Buffer, held: 0 } : storeData(space, content);
  const subfolders =
    node.type === 'folder' ? [...node.children.values()].filter(({ type }) => type === 'folder') : undefined;
  const inode = Buffer.alloc(INODE_SIZE);
  inode.writeUInt16LE((TYPES[node.type] << 12) | node.mode, 0); // di_mode
  inode.writeUInt16LE(subfolders ? 2 + subfolders.length : 1, 2); // di_nlink
  inode.writeBigUInt64LE(BigInt(sizeOf(content)), 16); // di_size
  inode.writeBigUInt64LE(BigInt((held * UFS_BLOCK) / 512), 24); // di_blocks
  for (const offset of [32, 40, 48, 56]) inode.writeBigInt64LE(BigInt(time), offset); // the four times
  inode.writeUInt32LE(1, 80); // di_gen
  addresses.copy(inode, 112);
  if (subfolders) inode.writeUInt32LE(depth, 240); // di_dirdepth
  return inode;
}

/** `time` is in seconds since 1970. Large files and the end lie on multiples of `alignment`. The pieces are in order of offset. */
export function layOutUfs(tree: Tree, time: number, alignment: number): Image {
  const inodes = numberInodes(tree);
  const usedInodes = ROOT_INODE + inodes.size;
  const geometry = geometryFor(usedInodes);
  const space = new Space(geometry.summaryBlock + 1, alignment);
  const table = Buffer.alloc(geometry.inodes * INODE_SIZE);
  const contentOf = (inode: Inode): Content => {
    const { node } = inode;
    if (node.type === 'folder') return directory(inode, node, inodes);
    return node.type === 'file' ? node.content : Buffer.from(node.target);
  };
  const files = [...inodes.values()].map((inode) => ({ inode, content: contentOf(inode) }));
  // Largest first: then a change to a small file does not move the large ones.
  for (const { inode, content } of files.sort((a, b) => sizeOf(b.content) - sizeOf(a.content))) {
    encodeInode(inode, content, space, time).copy(table, inode.number * INODE_SIZE);
  }
  space.align();
  const folders = files.filter(({ inode }) => inode.node.type === 'folder').length;
  const fixed = fixedStructures(geometry, {
    blocks: space.next,
    free: space.free,
    usedInodes,
    folders,
    time,
  });
  const pieces = [...fixed, { offset: INODE_BLOCK * UFS_BLOCK, content: table }, ...space.pieces];
  return { size: space.next * UFS_BLOCK, pieces: pieces.sort((a, b) => a.offset - b.offset) };
}
