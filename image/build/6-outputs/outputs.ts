/** Writes a board's output files. The old ones stay until all the new ones are whole. */

import { readdir, rename, rm, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import type { Table } from '../../../overlay/formats/gpt.ts';
import { sha256 } from '../../core/hash.ts';
import { isRunning } from '../../core/process.ts';
import { step } from '../../core/progress.ts';
import { scratchFolder } from '../../core/scratch.ts';
import { layOutDisk } from '../4-disk/assemble.ts';
import type { SystemPart } from '../5-system/system.ts';
import { unlessWritten } from '../support/cache/receipt.ts';
import { hashImage, writeImage } from '../support/filesystem/pieces.ts';
import { blockMap } from './bmap.ts';
import type { Manifest } from './manifest.ts';
import { makeSbom } from './sbom.ts';
import { writeUpdate } from './update-bundle.ts';

/** It comes last: while it is the old one, the build has not finished. */
const MANIFEST = 'manifest.json';
export const OUTPUTS = ['disk.img', 'disk.img.bmap', 'update.tar', 'sbom.cdx.json', MANIFEST];

const WHOLE_HASH_LIMIT = 4 * 1024 ** 3;
const STAGING = /^(?:\.|nettap-)building-(\d+)-/;

export interface Product {
  manifest: Omit<Manifest, 'outputs'>;
  table: Table;
  system: SystemPart;
  app: Buffer;
  keyFile?: string;
}

const json = (value: unknown): string => `${JSON.stringify(value, null, 2)}\n`;

async function writeAll(folder: string, product: Product): Promise<Manifest> {
  const { table, system, app, keyFile } = product;
  const { board, version } = product.manifest;
  const [disk, bmap, update, sbom, manifestFile] = OUTPUTS.map((name) => join(folder, name));
  const bundle = await writeUpdate({ path: update, board, version, system: system.image, app, keyFile });
  const image = layOutDisk(table, system.bootCode, system.image, app);
  writeImage(disk, image);
  const map = await blockMap(image, table);
  await writeFile(bmap, map);
  const outputs = {
    'disk.img': { size: image.size, sha256: image.size <= WHOLE_HASH_LIMIT ? hashImage(image) : undefined },
    'disk.img.bmap': { size: map.length, sha256: sha256(map) },
    'update.tar': bundle,
  };
  const manifest = { ...product.manifest, outputs };
  await writeFile(sbom, json(makeSbom(manifest)));
  await writeFile(manifestFile, json(manifest));
  return manifest;
}

async function removeAbandoned(directory: string): Promise<void> {
  for (const name of await readdir(directory)) {
    const owner = STAGING.exec(name)?.[1];
    if (owner && !isRunning(Number(owner))) await rm(join(directory, name), { recursive: true, force: true });
  }
}

async function replaceOutputs(directory: string, product: Product): Promise<Manifest> {
  using staging = scratchFolder(`building-${process.pid}`, directory);
  await removeAbandoned(directory);
  const manifest = await writeAll(staging.path, product);
  const install = (name: string): Promise<void> => rename(join(staging.path, name), join(directory, name));
  // Replacing a large file takes a while.
  await Promise.all(OUTPUTS.slice(0, -1).map(install));
  await install(MANIFEST);
  return manifest;
}

export function writeOutputs(directory: string, product: Product): Promise<Manifest> {
  const write = (): Promise<Manifest> => step(`Write ${directory}`, () => replaceOutputs(directory, product));
  // Only its holder knows what a key will sign.
  if (product.keyFile !== undefined) return write();
  const { manifest, table, system } = product;
  const attributes = table.partitions.map((partition) => String(partition.attributes));
  const inputs = { manifest, attributes, bootCode: Object.values(system.bootCode).map(sha256) };
  const files = OUTPUTS.map((name) => join(directory, name));
  return unlessWritten({ module: import.meta.filename, inputs }, files, write);
}
