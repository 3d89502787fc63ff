/** A compressed disk for geom_uzip: FreeBSD's sys/geom/uzip/g_uzip_cloop.h. */
import { alignUp, SECTOR } from '../../../../overlay/formats/block-io.ts';
import { SLOT_BLOCK } from '../../../../overlay/formats/slot.ts';
import { sizeOf } from '../tree/content.ts';
import {
  type CompressedBlocks,
  compressBlock,
  compressedBlocks,
  inOrder,
  LARGE_FILE,
  type Packing,
} from './compress.ts';
import { type Image, ImageFile, type Piece, readImage } from './pieces.ts';

/** "Z" is zstd and "4" the version, at bytes 11 and 12. */
const MAGIC = '#!/bin/sh\n#Z4.0 Format\n';
const MAGIC_SIZE = 128;
/** RFC 8878, section 3.1.2. */
const SKIPPABLE_FRAME = 0x184d2a50;

/** For each block, the pieces that reach into it. */
function piecesByBlock({ size, pieces }: Image, blockSize: number): Piece[][] {
  const blocks = Array.from({ length: size / blockSize }, (): Piece[] => []);
  for (const piece of pieces) {
    const end = piece.offset + sizeOf(piece.content);
    for (let index = Math.floor(piece.offset / blockSize); index * blockSize < end; index++)
      blocks[index].push(piece);
  }
  return blocks;
}

/** Fills up to the next slot block. It counts to the block before, so it must be a frame that zstd skips. */
function padding(offset: number): Buffer {
  const frame = Buffer.alloc(alignUp(offset + 8, SLOT_BLOCK) - offset);
  frame.writeUInt32LE(SKIPPABLE_FRAME, 0);
  frame.writeUInt32LE(frame.length - 8, 4);
  return frame;
}

/** `image.size` is a multiple of the block. */
export async function writeUzip(path: string, image: Image, packing: Packing): Promise<void> {
  const blockSize = packing.block;
  const blocks = piecesByBlock(image, blockSize);
  const large = new Map<Piece, CompressedBlocks>();
  for (const piece of image.pieces) {
    const reusable = piece.offset % blockSize === 0 && sizeOf(piece.content) >= LARGE_FILE;
    if (reusable) large.set(piece, await compressedBlocks(piece.content, packing));
  }
  const compress = async (index: number): Promise<{ data: Buffer; opensLargeFile: boolean }> => {
    const start = index * blockSize;
    const [piece] = blocks[index];
    const cached = large.get(piece);
    if (!cached || start + blockSize > piece.offset + sizeOf(piece.content)) {
      return {
        data: await compressBlock(
          readImage({ ...image, pieces: blocks[index] }, start, blockSize),
          packing.effort,
        ),
        opensLargeFile: false,
      };
    }
    return { data: await cached((start - piece.offset) / blockSize), opensLargeFile: start === piece.offset };
  };

  const header = Buffer.alloc(MAGIC_SIZE + 8 + 8 * (blocks.length + 1));
  header.write(MAGIC, 'latin1');
  header.writeUInt32BE(blockSize, MAGIC_SIZE);
  let entry = header.writeUInt32BE(blocks.length, MAGIC_SIZE + 4);
  let start = 0;
  let end = header.length;
  using file = new ImageFile(path);
  for await (const { data, opensLargeFile } of inOrder(blocks.length, compress)) {
    // geom_uzip refuses a block that is much longer than its content, padding included.
    const pad = opensLargeFile ? padding(end) : undefined;
    start = pad && end + pad.length - start <= blockSize ? file.write(end, pad) : end;
    entry = header.writeBigUInt64BE(BigInt(start), entry);
    end = file.write(start, data);
  }
  header.writeBigUInt64BE(BigInt(end), entry);
  file.write(0, header);
  file.resize(alignUp(end, SECTOR));
}
