/**
 * The fixed structures of a UFS2 file system (FreeBSD's sys/ufs/ffs/fs.h). These are never written to
 * by the appliance, so they are as plain as the format allows: one cylinder group, no fragments, no
 * free space.
 */
import { alignUp } from '../../../../overlay/formats/block-io.ts';
import type { Piece } from './pieces.ts';

export const UFS_BLOCK = 32 * 1024;
export const INODE_SIZE = 256;
export const DIRECT_BLOCKS = 12;
export const POINTERS_PER_BLOCK = UFS_BLOCK / 8;
/** A link shorter than this lies in the inode's block pointers. */
export const SHORT_LINK = 120;

const SUPERBLOCK_OFFSET = 65536;
const SUPERBLOCK_SIZE = 8192;
const FS_UFS2_MAGIC = 0x19540119;
const FS_FLAGS_UPDATED = 0x80;
const CG_MAGIC = 0x090255;
const CG_HEADER_SIZE = 168;
const INODES_PER_BLOCK = UFS_BLOCK / INODE_SIZE;
const BLOCK_SHIFT = Math.log2(UFS_BLOCK);

/** Block numbers: the spare superblock, the cylinder group, then the inodes. */
const SPARE_BLOCK = 3;
const GROUP_BLOCK = 4;
export const INODE_BLOCK = 5;

/** The cylinder group's maps must fit one block, which limits the file system to about 6 GB. */
export const MAX_BLOCKS = 200_000;

export interface Geometry {
  inodes: number;
  /** The summary block. File data follows it. */
  summaryBlock: number;
}

export interface Usage {
  blocks: number;
  /** Blocks that alignment left unused. */
  free: number[];
  usedInodes: number;
  folders: number;
  time: number;
}

export function geometryFor(usedInodes: number): Geometry {
  const inodes = alignUp(usedInodes, INODES_PER_BLOCK);
  return { inodes, summaryBlock: INODE_BLOCK + inodes / INODES_PER_BLOCK };
}

/** The fields of `struct csum`: folders, free blocks, free inodes, free fragments. */
function summary({ inodes }: Geometry, usage: Usage): number[] {
  return [usage.folders, usage.free.length, inodes - usage.usedInodes, 0];
}

function superblock(geometry: Geometry, usage: Usage, location: number): Buffer {
  const { inodes, summaryBlock } = geometry;
  const addressable = DIRECT_BLOCKS + POINTERS_PER_BLOCK + POINTERS_PER_BLOCK ** 2 + POINTERS_PER_BLOCK ** 3;
  const fields32 = {
    fs_sblkno: [8, SPARE_BLOCK],
    fs_cblkno: [12, GROUP_BLOCK],
    fs_iblkno: [16, INODE_BLOCK],
    fs_dblkno: [20, summaryBlock],
    fs_ncg: [44, 1],
    fs_bsize: [48, UFS_BLOCK],
    fs_fsize: [52, UFS_BLOCK],
    fs_frag: [56, 1],
    fs_bmask: [72, -UFS_BLOCK],
    fs_fmask: [76, -UFS_BLOCK],
    fs_bshift: [80, BLOCK_SHIFT],
    fs_fshift: [84, BLOCK_SHIFT],
    fs_maxcontig: [88, 1],
    fs_maxbpg: [92, POINTERS_PER_BLOCK],
    fs_fsbtodb: [100, BLOCK_SHIFT - 9],
    fs_sbsize: [104, SUPERBLOCK_SIZE],
    fs_nindir: [116, POINTERS_PER_BLOCK],
    fs_inopb: [120, INODES_PER_BLOCK],
    fs_optim: [128, 1],
    fs_cssize: [156, UFS_BLOCK],
    fs_cgsize: [160, UFS_BLOCK],
    fs_ipg: [184, inodes],
    fs_fpg: [188, usage.blocks],
    fs_maxbsize: [860, UFS_BLOCK],
    fs_avgfilesize: [1196, 16384],
    fs_avgfpdir: [1200, 64],
    fs_maxsymlinklen: [1320, SHORT_LINK],
    fs_magic: [1372, FS_UFS2_MAGIC],
  };
  const fields64 = {
    fs_providersize: [872, usage.blocks],
    fs_sblockactualloc: [992, location],
    fs_sblockloc: [1000, SUPERBLOCK_OFFSET],
    fs_cstotal: [1008, ...summary(geometry, usage)],
    fs_time: [1072, usage.time],
    fs_size: [1080, usage.blocks],
    fs_dsize: [1088, usage.blocks - summaryBlock - 1],
    fs_csaddr: [1096, summaryBlock],
    fs_maxfilesize: [1328, addressable * UFS_BLOCK - 1],
    fs_qbmask: [1336, UFS_BLOCK - 1],
    fs_qfmask: [1344, UFS_BLOCK - 1],
  };
  const block = Buffer.alloc(SUPERBLOCK_SIZE);
  for (const [offset, value] of Object.values(fields32)) block.writeInt32LE(value, offset);
  for (const [offset, ...values] of Object.values(fields64)) {
    for (const [index, value] of values.entries()) block.writeBigInt64LE(BigInt(value), offset + 8 * index);
  }
  block[209] = 1; // fs_clean
  block[211] = FS_FLAGS_UPDATED; // fs_old_flags
  return block;
}

function cylinderGroup(geometry: Geometry, usage: Usage): Buffer {
  const inodeMap = CG_HEADER_SIZE;
  const freeMap = inodeMap + geometry.inodes / 8;
  const fields = {
    cg_magic: [4, CG_MAGIC],
    cg_ndblk: [20, usage.blocks],
    cg_cs: [24, ...summary(geometry, usage)],
    cg_iusedoff: [92, inodeMap],
    cg_freeoff: [96, freeMap],
    cg_nextfreeoff: [100, freeMap + Math.ceil(usage.blocks / 8)],
    cg_niblk: [116, geometry.inodes],
    cg_initediblk: [120, geometry.inodes],
    cg_time: [136, usage.time],
  };
  const block = Buffer.alloc(UFS_BLOCK);
  for (const [offset, ...values] of Object.values(fields)) {
    for (const [index, value] of values.entries()) block.writeUInt32LE(value, offset + 4 * index);
  }
  for (let inode = 0; inode < usage.usedInodes; inode++) block[inodeMap + (inode >> 3)] |= 1 << (inode & 7);
  for (const free of usage.free) block[freeMap + (free >> 3)] |= 1 << (free & 7);
  return block;
}

export function fixedStructures(geometry: Geometry, usage: Usage): Piece[] {
  const spare = SPARE_BLOCK * UFS_BLOCK;
  return [
    { offset: SUPERBLOCK_OFFSET, content: superblock(geometry, usage, SUPERBLOCK_OFFSET) },
    { offset: spare, content: superblock(geometry, usage, spare) },
    { offset: GROUP_BLOCK * UFS_BLOCK, content: cylinderGroup(geometry, usage) },
    {
      offset: geometry.summaryBlock * UFS_BLOCK,
      content: Buffer.from(Int32Array.from(summary(geometry, usage)).buffer),
    },
  ];
}
