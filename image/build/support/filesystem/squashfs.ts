/** Writes a tree as SquashFS. mksquashfs cannot take blocks that are compressed already; this can. */
import { alignUp } from '../../../../overlay/formats/block-io.ts';
import { SLOT_BLOCK } from '../../../../overlay/formats/slot.ts';
import { readContent, sizeOf } from '../tree/content.ts';
import type { FileNode, Tree } from '../tree/tree.ts';
import { type CompressedBlocks, compressedBlocks, inOrder, LARGE_FILE, type Packing } from './compress.ts';
import { ImageFile } from './pieces.ts';
import { encodeTables, type FileData, MetadataTable, pack } from './squashfs-tables.ts';

const MAGIC = 0x73717368;
const SUPERBLOCK_SIZE = 96;
const ZSTD_COMPRESSION = 6;
const NO_FRAGMENTS = 1 << 4;
const NO_XATTRS = 1 << 9;
const BLOCK_UNCOMPRESSED = 1 << 24;
const ABSENT = -1;

/** Writes all file data, largest first so that a change to a small file does not move the large ones. */
async function writeData(
  file: ImageFile,
  tree: Tree,
  packing: Packing,
): Promise<{ data: Map<FileNode, FileData>; end: number }> {
  const nodes = [...tree.walk()].flatMap(([, node]) => (node.type === 'file' ? [node] : []));
  const data = new Map<FileNode, FileData>();
  const blocks: { node: FileNode; index: number; compressed: CompressedBlocks }[] = [];
  for (const node of nodes.sort((a, b) => sizeOf(b.content) - sizeOf(a.content))) {
    data.set(node, { start: SUPERBLOCK_SIZE, sizes: [] });
    const compressed = await compressedBlocks(node.content, packing);
    for (let index = 0; index * packing.block < sizeOf(node.content); index++)
      blocks.push({ node, index, compressed });
  }
  let end = SUPERBLOCK_SIZE;
  const results = inOrder(blocks.length, async (at) => ({
    ...blocks[at],
    packed: await blocks[at].compressed(blocks[at].index),
  }));
  for await (const { node, index, packed } of results) {
    const placed = data.get(node) as FileData;
    if (index === 0) placed.start = end = sizeOf(node.content) >= LARGE_FILE ? alignUp(end, SLOT_BLOCK) : end;
    const shrank = packed.length < Math.min(packing.block, sizeOf(node.content) - index * packing.block);
    const stored = shrank ? packed : readContent(node.content, index * packing.block, packing.block);
    placed.sizes.push(stored.length | (shrank ? 0 : BLOCK_UNCOMPRESSED));
    end = file.write(end, stored);
  }
  return { data, end };
}

export async function writeSquashfs(path: string, tree: Tree, time: number, packing: Packing): Promise<void> {
  using file = new ImageFile(path);
  const { data, end: inodeStart } = await writeData(file, tree, packing);
  const { inodes, directories, root, count } = encodeTables(tree, data, time);
  const ids = new MetadataTable();
  ids.add(pack([32, 0]));
  const directoryStart = file.write(inodeStart, inodes);
  const idBlock = file.write(directoryStart, directories);
  const idTable = file.write(idBlock, ids.finish());
  const end = file.write(idTable, pack([64, idBlock]));
  const superblock = pack(
    [32, MAGIC],
    [32, count],
    [32, time],
    [32, packing.block],
    [32, 0], // fragments
    [16, ZSTD_COMPRESSION],
    [16, Math.log2(packing.block)],
    [16, NO_FRAGMENTS | NO_XATTRS],
    [16, 1], // ids
    [16, 4], // major version
    [16, 0], // minor version
    [64, root.block * 0x10000 + root.offset],
    [64, end],
    [64, idTable],
    [64, ABSENT], // extended attributes
    [64, inodeStart],
    [64, directoryStart],
    [64, idBlock], // the fragment table, which is empty
    [64, ABSENT], // export table
  );
  file.write(0, superblock);
  // What follows in the slot then keeps its alignment when the root grows.
  file.resize(alignUp(end, SLOT_BLOCK));
}
