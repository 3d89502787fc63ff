/** Release sets and Debian packages, kept in the cache under their hashes. */
import { existsSync } from 'node:fs';
import { copyFile, mkdir, readFile, rename, rm } from 'node:fs/promises';
import { join } from 'node:path';
import { replaceFile, stampOf } from '../../core/files.ts';
import { hashFile } from '../../core/hash.ts';
import { cachePath } from '../../core/paths.ts';
import { note } from '../../core/progress.ts';
import { scratchDirectory } from '../support/cache/cache.ts';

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
  const scratch = await scratchDirectory();
  try {
    await copyFile(file, join(scratch, 'copy'));
    return await keepDownload(join(scratch, 'copy'), sha256);
  } finally {
    await rm(scratch, { recursive: true, force: true });
  }
}
