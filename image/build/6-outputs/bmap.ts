/** disk.img.bmap, in bmaptool's format 2.0. It maps the blocks that matter, zeros among them, not the file's holes. */
import { writeFile } from 'node:fs/promises';
import { openBlockIo } from '../../../overlay/formats/block-io.ts';
import { readTable } from '../../../overlay/formats/gpt.ts';
import { Failure } from '../../core/errors.ts';
import { sha256 } from '../../core/hash.ts';
import { hashExtents } from '../4-disk/assemble.ts';
import { extentsOf } from '../4-disk/extents.ts';

const BLOCK = 4096;
/** The file's own checksum is taken with this in its place. */
const NO_CHECKSUM = '0'.repeat(64);

export async function writeBmap(image: string, path: string = `${image}.bmap`): Promise<void> {
  await using disk = await openBlockIo(image);
  const { size } = await disk.handle.stat();
  const table = await readTable(disk, size);
  if (!table) throw new Failure(`${image} has no partition table.`);
  const extents = await extentsOf(disk, table);
  const ranges = extents.map((extent) => {
    const blocks = `${extent.start / BLOCK}-${(extent.start + extent.size) / BLOCK - 1}`;
    return `    <Range chksum="${hashExtents(image, [extent]).sha256}">${blocks}</Range>`;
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
  await writeFile(path, text.replace(NO_CHECKSUM, sha256(text)));
}
