/** Writes a board's output files. The old ones stay until all the new ones are whole. */
import { mkdir, mkdtemp, readdir, rename, rm, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import type { Table } from '../../../overlay/formats/gpt.ts';
import type { Hashed } from '../../core/hash.ts';
import { describeFile } from '../../core/hash.ts';
import { isRunning } from '../../core/process.ts';
import { layOutDisk } from '../4-disk/assemble.ts';
import type { SystemPart } from '../5-system/system.ts';
import { hashImage, writeImage } from '../support/filesystem/pieces.ts';
import { writeBmap } from './bmap.ts';
import type { Manifest } from './manifest.ts';
import { makeSbom } from './sbom.ts';
import { writeUpdate } from './update-bundle.ts';

/** It comes last: while it is the old one, the build has not finished. */
const MANIFEST = 'manifest.json';
export const OUTPUTS = ['disk.img', 'disk.img.bmap', 'update.tar', 'sbom.cdx.json', MANIFEST];

const WHOLE_HASH_LIMIT = 4 * 1024 ** 3;
const STAGING = /^\.building-(\d+)-/;

export interface Product {
  manifest: Omit<Manifest, 'outputs'>;
  table: Table;
  system: SystemPart;
  app: Buffer;
  keyFile?: string;
}

const json = (value: unknown): string => `${JSON.stringify(value, null, 2)}\n`;

async function hashed(path: string): Promise<Hashed> {
  const { size, sha256 } = await describeFile(path);
  return { size, sha256 };
}

async function writeAll(folder: string, product: Product): Promise<Manifest> {
  const { table, system, app, keyFile } = product;
  const { board, version } = product.manifest;
  const [disk, bmap, update, sbom, manifestFile] = OUTPUTS.map((name) => join(folder, name));
  await writeUpdate({ path: update, board, version, system: system.image, app, keyFile });
  const image = layOutDisk(table, system.bootCode, system.image, app);
  writeImage(disk, image);
  await writeBmap(disk, bmap);
  const outputs = {
    'disk.img': { size: image.size, sha256: image.size <= WHOLE_HASH_LIMIT ? hashImage(image) : undefined },
    'disk.img.bmap': await hashed(bmap),
    'update.tar': await hashed(update),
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

export async function writeOutputs(directory: string, product: Product): Promise<Manifest> {
  await mkdir(directory, { recursive: true });
  await removeAbandoned(directory);
  const staging = await mkdtemp(join(directory, `.building-${process.pid}-`));
  try {
    const manifest = await writeAll(staging, product);
    const install = (name: string): Promise<void> => rename(join(staging, name), join(directory, name));
    // Replacing a large file takes a while.
    await Promise.all(OUTPUTS.slice(0, -1).map(install));
    await install(MANIFEST);
    return manifest;
  } finally {
    await rm(staging, { recursive: true, force: true });
  }
}
