/** Release sets and Debian packages, kept in the cache under their hashes. */

import { existsSync } from 'node:fs';
import { copyFile, mkdir, readFile, rename, rm } from 'node:fs/promises';
import { join } from 'node:path';
import { Failure } from '../../core/errors.ts';
import { replaceFile, stampOf } from '../../core/files.ts';
import { hashFile } from '../../core/hash.ts';
import { cachePath } from '../../core/paths.ts';
import { note, step } from '../../core/progress.ts';
import { scratchDirectory } from '../support/cache/cache.ts';
import { download } from './http.ts';

export const DOWNLOADS = 'downloads';

export function downloadPath(sha256: string): string {
  return cachePath(DOWNLOADS, sha256);
}

/** Beside each download lies its stamp from when its hash was last checked. */
const stampPath = (sha256: string): string => `${downloadPath(sha256)}.stamp`;

/** True when the cache holds this content whole. A damaged copy is removed. */
export async function hasDownload(sha256: string): Promise<boolean> {
  const path = downloadPath(sha256);
  if (!existsSync(path)) return false;
  const stamp = stampOf(path);
  if (stamp === (await readFile(stampPath(sha256), 'utf8').catch(() => ''))) return true;
  if ((await hashFile(path)) === sha256) {
    replaceFile(stampPath(sha256), stamp);
    return true;
  }
  note(`Removing the damaged download ${path}`);
  await rm(path, { force: true });
  return false;
}

/** Moves a file into the cache if its hash is `sha256`, and removes it if not. Returns its real hash. */
export async function keepDownload(file: string, sha256: string): Promise<string> {
  const actual = await hashFile(file);
  if (actual !== sha256) {
    await rm(file);
    return actual;
  }
  await mkdir(cachePath(DOWNLOADS), { recursive: true });
  await rename(file, downloadPath(sha256));
  replaceFile(stampPath(sha256), stampOf(downloadPath(sha256)));
  return actual;
}

/** As `keepDownload`, but leaves `file` alone. */
export async function copyDownload(file: string, sha256: string): Promise<string> {
  using scratch = scratchDirectory();
  await copyFile(file, join(scratch.path, 'copy'));
  return await keepDownload(join(scratch.path, 'copy'), sha256);
}

/** Brings a URL into the cache, unless its content is there already. */
export async function fetchDownload(title: string, url: string, sha256: string): Promise<void> {
  if (await hasDownload(sha256)) return;
  using scratch = scratchDirectory();
  await step(`Download ${title}`, async (report) => {
    const file = join(scratch.path, 'download');
    await download(url, file, report);
    const actual = await keepDownload(file, sha256);
    if (actual !== sha256)
      throw new Failure(`The download of ${title} has the SHA-256 ${actual}, not ${sha256}.`);
  });
}
