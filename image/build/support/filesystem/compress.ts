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

/** A page fault unpacks a whole block, so larger blocks would save flash but slow the start. */
export const BLOCK = 128 * 1024;

/** A file of this size or more has its blocks cached, and is aligned so that updates can reuse them. */
export const LARGE_FILE = 4 * BLOCK;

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
  /** Between levels 15 and 16: two thirds of the saving of 16 for a third of its extra time. */
  tight: {
    [constants.ZSTD_c_compressionLevel]: 15,
    [constants.ZSTD_c_strategy]: constants.ZSTD_btultra,
    [constants.ZSTD_c_searchLog]: 3,
    [constants.ZSTD_c_minMatch]: 3,
    [constants.ZSTD_c_targetLength]: 48,
  },
};
export type Effort = keyof typeof EFFORTS;

/** With this kind of flush, each write makes a whole frame that states its size. It waits there to be read. */
const FRAMING = { flush: constants.ZSTD_e_end, chunkSize: 4 * BLOCK, highWaterMark: 2 * BLOCK };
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
export async function compressedBlocks(content: Content, effort: Effort): Promise<CompressedBlocks> {
  const size = sizeOf(content);
  const direct: CompressedBlocks = (index) =>
    compressBlock(readContent(content, index * BLOCK, BLOCK), effort);
  if (size < LARGE_FILE) return direct;
  const inputs = {
    content: hashOf(content),
    block: BLOCK,
    parameters: EFFORTS[effort],
    zstd: process.versions.zstd,
  };
  const entry = await cached(
    { step: 'blocks', title: `Compress ${formatSize(size)}`, inputs },
    async (directory, report) => {
      using file = new ImageFile(join(directory, 'blocks'));
      const offsets = [0];
      for await (const block of inOrder(Math.ceil(size / BLOCK), direct)) {
        offsets.push(file.write(offsets[offsets.length - 1], block));
        report(`${Math.min(100, Math.round((100 * offsets.length * BLOCK) / size))}%`);
      }
      return offsets;
    },
  );
  const blob: Blob = entry.file('blocks');
  return async (index) => readContent(blob, entry.value[index], entry.value[index + 1] - entry.value[index]);
}
