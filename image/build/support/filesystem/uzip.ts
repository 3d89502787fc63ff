/** A compressed disk for geom_uzip: FreeBSD's sys/geom/uzip/g_uzip_cloop.h. */
import { alignUp, SECTOR } from '../../../../overlay/formats/block-io.ts';
import { SLOT_BLOCK } from '../../../../overlay/formats/slot.ts';
import { readContent, sizeOf } from '../tree/content.ts';
import {
  BLOCK,
  type CompressedBlocks,
  compressBlock,
  compressedBlocks,
  type Effort,
  inOrder,
  LARGE_FILE,
} from './compress.ts';
import { type Image, ImageFile, type Piece } from './pieces.ts';

/** FreeBSD's kernel and loaders leave a 128 MB card no room to spare. */
export const UZIP_EFFORT: Effort = 'tight';

/** "Z" is zstd and "4" the version, at bytes 11 and 12. */
const MAGIC = '#!/bin/sh\n#Z4.0 Format\n';
const MAGIC_SIZE = 128;
/** RFC 8878, section 3.1.2. */
const SKIPPABLE_FRAME = 0x184d2a50;

/** For each block, the pieces that reach into it. */
function piecesByBlock({ size, pieces }: Image): Piece[][] {
  const blocks = Array.from({ length: size / BLOCK }, (): Piece[] => []);
  for (const piece of pieces) {
    const end = piece.offset + sizeOf(piece.content);
    for (let index = Math.floor(piece.offset / BLOCK); index * BLOCK < end; index++)
      blocks[index].push(piece);
  }
  return blocks;
}

function assemble(pieces: Piece[], start: number): Buffer {
  const block = Buffer.alloc(BLOCK);
  for (const { offset, content } of pieces) {
    const from = Math.max(start, offset);
    readContent(content, from - offset, start + BLOCK - from).copy(block, from - start);
  }
  return block;
}

/** Fills up to the next slot block. It counts to the block before, so it must be a frame that zstd skips. */
function padding(offset: number): Buffer {
  const frame = Buffer.alloc(alignUp(offset + 8, SLOT_BLOCK) - offset);
  frame.writeUInt32LE(SKIPPABLE_FRAME, 0);
  frame.writeUInt32LE(frame.length - 8, 4);
  return frame;
}

/** `image.size` is a multiple of `BLOCK`. */
export async function writeUzip(path: string, image: Image): Promise<void> {
  const blocks = piecesByBlock(image);
  const large = new Map<Piece, CompressedBlocks>();
  for (const piece of image.pieces) {
    const reusable = piece.offset % BLOCK === 0 && sizeOf(piece.content) >= LARGE_FILE;
    if (reusable) large.set(piece, await compressedBlocks(piece.content, UZIP_EFFORT));
  }
  const compress = async (index: number): Promise<{ data: Buffer; opensLargeFile: boolean }> => {
    const start = index * BLOCK;
    const [piece] = blocks[index];
    const cached = large.get(piece);
    if (!cached || start + BLOCK > piece.offset + sizeOf(piece.content)) {
      return {
        data: await compressBlock(assemble(blocks[index], start), UZIP_EFFORT),
        opensLargeFile: false,
      };
    }
    return { data: await cached((start - piece.offset) / BLOCK), opensLargeFile: start === piece.offset };
  };

  const header = Buffer.alloc(MAGIC_SIZE + 8 + 8 * (blocks.length + 1));
  header.write(MAGIC, 'latin1');
  header.writeUInt32BE(BLOCK, MAGIC_SIZE);
  let entry = header.writeUInt32BE(blocks.length, MAGIC_SIZE + 4);
  let start = 0;
  let end = header.length;
  using file = new ImageFile(path);
  for await (const { data, opensLargeFile } of inOrder(blocks.length, compress)) {
    // geom_uzip refuses a block that is much longer than its content, padding included.
    const pad = opensLargeFile ? padding(end) : undefined;
    start = pad && end + pad.length - start <= BLOCK ? file.write(end, pad) : end;
    entry = header.writeBigUInt64BE(BigInt(start), entry);
    end = file.write(start, data);
  }
  header.writeBigUInt64BE(BigInt(end), entry);
  file.write(0, header);
  file.resize(alignUp(end, SECTOR));
}
