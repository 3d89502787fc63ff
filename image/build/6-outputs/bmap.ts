/** disk.img.bmap, in bmaptool's format 2.0. It maps the blocks that matter, zeros among them, not the file's holes. */

import type { BlockIo } from '../../../overlay/formats/block-io.ts';
import type { Table } from '../../../overlay/formats/gpt.ts';
import { sha256 } from '../../core/hash.ts';
import { extentsOf } from '../4-disk/extents.ts';
import { hashImage, type Image, readImage } from '../support/filesystem/pieces.ts';

const BLOCK = 4096;
/** The file's own checksum is taken with this in its place. */
const NO_CHECKSUM = '0'.repeat(64);

export async function blockMap(image: Image, table: Table): Promise<string> {
  const { size } = image;
  const read = async (offset: number, length: number): Promise<Buffer> => readImage(image, offset, length);
  const extents = await extentsOf({ read } as BlockIo, table);
  const ranges = extents.map((extent) => {
    const blocks = `${extent.start / BLOCK}-${(extent.start + extent.size) / BLOCK - 1}`;
    return `    <Range chksum="${hashImage(image, extent.start, extent.start + extent.size)}">${blocks}</Range>`;
  });
  const text = [
    '<?xml version="1.0" ?>',
    '<bmap version="2.0">',
    `  <ImageSize>${size}</ImageSize>`,
    `  <BlockSize>${BLOCK}</BlockSize>`,
    `  <BlocksCount>${size / BLOCK}</BlocksCount>`,
    `  <MappedBlocksCount>${extents.reduce((sum, extent) => sum + extent.size / BLOCK, 0)}</MappedBlocksCount>`,
    '  <ChecksumType>sha256</ChecksumType>',
    `  <BmapFileChecksum>${NO_CHECKSUM}</BmapFileChecksum>`,
    '  <BlockMap>',
    ...ranges,
    '  </BlockMap>',
    '</bmap>',
    '',
  ].join('\n');
  return text.replace(NO_CHECKSUM, sha256(text));
}
