/**
 * Block compression for both root file systems. Compressing Node is most of a first build, so the
 * blocks of each large file are cached by content and serve every board.
 */
import { availableParallelism } from 'node:os';
import { join } from 'node:path';
import { constants, createZstdCompress, type ZstdCompress } from 'node:zlib';
import { formatSize } from '../../../../apps/lib/config/format-size.ts';
import { type Blob, cached } from '../cache/cache.ts';
import { type Content, hashOf, readContent, sizeOf } from '../tree/content.ts';
import { ImageFile } from './pieces.ts';

export interface Packing {
  effort: Effort;
  /** A page fault unpacks a whole block, so larger blocks save flash but slow the start. */
  block: number;
}

const KIB = 1024;
export const PACKINGS = {
  quick: { effort: 'quick', block: 128 * KIB },
  /** Twice the block saves 2 MB on Node, where zstd's highest level saves 0.3 MB in three times as long. */
  tight: { effort: 'tight', block: 256 * KIB },
  tightest: { effort: 'tight', block: 1024 * KIB },
} satisfies Record<string, Packing>;

/** A file of this size or more has its blocks cached, and is aligned so that updates can reuse them. */
export const LARGE_FILE = 512 * KIB;

/** Both look for matches from three bytes up, which machine code is full of. */
const EFFORTS = {
  /** Level 14 with a shallow search: half its time, for 4% more room. */
  quick: {
    [constants.ZSTD_c_compressionLevel]: 14,
    [constants.ZSTD_c_strategy]: constants.ZSTD_btopt,
    [constants.ZSTD_c_searchLog]: 1,
    [constants.ZSTD_c_minMatch]: 3,
    [constants.ZSTD_c_targetLength]: 20,
    [constants.ZSTD_c_chainLog]: 14,
    [constants.ZSTD_c_hashLog]: 16,
  },
  /** Within 1% of level 19, in a third of its time. */
  tight: {
    [constants.ZSTD_c_compressionLevel]: 15,
    [constants.ZSTD_c_strategy]: constants.ZSTD_btultra,
    [constants.ZSTD_c_searchLog]: 4,
    [constants.ZSTD_c_minMatch]: 3,
    [constants.ZSTD_c_targetLength]: 24,
    [constants.ZSTD_c_chainLog]: 19,
    [constants.ZSTD_c_hashLog]: 17,
  },
};
export type Effort = keyof typeof EFFORTS;

/** With this kind of flush, each write makes a whole frame that states its size. It waits there to be read. */
const FRAMING = { flush: constants.ZSTD_e_end, chunkSize: 4096 * KIB, highWaterMark: 2048 * KIB };
/** A new compressor for each block would cost time in page faults and garbage collection. */
const idle: Record<Effort, ZstdCompress[]> = { quick: [], tight: [] };

export async function compressBlock(block: Buffer, effort: Effort): Promise<Buffer> {
  const compressor = idle[effort].pop() ?? createZstdCompress({ ...FRAMING, params: EFFORTS[effort] });
  await new Promise<void>((resolve, reject) =>
    compressor.write(block, (error) => (error ? reject(error) : resolve())),
  );
  const frame: Buffer = compressor.read(compressor.readableLength);
  idle[effort].push(compressor);
  return frame;
}

/** The results of `work` for 0 to `count` - 1, in order, with enough under way to keep the cores busy. */
export async function* inOrder<T>(count: number, work: (index: number) => Promise<T>): AsyncIterable<T> {
  const width = 2 * Math.min(availableParallelism(), 8);
  const pending: Promise<T>[] = [];
  for (let next = 0; next < count || pending.length > 0; ) {
    while (next < count && pending.length < width) pending.push(work(next++));
    yield await (pending.shift() as Promise<T>);
  }
}

export type CompressedBlocks = (index: number) => Promise<Buffer>;

/** Gives the compressed form of each block of `content`. The last block may be short. */
export async function compressedBlocks(content: Content, packing: Packing): Promise<CompressedBlocks> {
  const { effort, block } = packing;
  const size = sizeOf(content);
  const direct: CompressedBlocks = (index) =>
    compressBlock(readContent(content, index * block, block), effort);
  if (size < LARGE_FILE) return direct;
  const inputs = { content: hashOf(content), packing };
  const entry = await cached(
    { step: 'blocks', title: `Compress ${formatSize(size)}`, module: import.meta.filename, inputs },
    async (directory, report) => {
      using file = new ImageFile(join(directory, 'blocks'));
      const offsets = [0];
      for await (const packed of inOrder(Math.ceil(size / block), direct)) {
        offsets.push(file.write(offsets[offsets.length - 1], packed));
        report(`${Math.min(100, Math.round((100 * offsets.length * block) / size))}%`);
      }
      return offsets;
    },
  );
  const blob: Blob = entry.file('blocks');
  return async (index) => readContent(blob, entry.value[index], entry.value[index + 1] - entry.value[index]);
}
