/** Receipts for work that leaves nothing in the cache, so that a build need not do it again. */
import { existsSync, mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { resolve } from 'node:path';
import { replaceFile, stampOf } from '../../../core/files.ts';
import { sha256 } from '../../../core/hash.ts';
import { cachePath } from '../../../core/paths.ts';
import { type CacheKey, hashKey } from './cache.ts';

export const RECEIPTS = 'receipts';

/**
 * Runs `write` unless its files are those of this key and untouched. The receipt is its result, after a line
 * with the hash of that, the key and the files' stamps.
 */
export async function unlessWritten<T>(
  key: Pick<CacheKey, 'module' | 'inputs'>,
  files: string[],
  write: () => Promise<T>,
): Promise<T> {
  const path = cachePath(RECEIPTS, sha256(resolve(files[0])));
  const checksum = (json: string): string => sha256(hashKey(key) + files.map(stampOf) + json);
  try {
    const [hash, json] = readFileSync(path, 'utf8').split('\n');
    if (hash === checksum(json)) return JSON.parse(json);
  } catch {}
  const result = await write();
  const json = JSON.stringify(result);
  replaceFile(path, `${checksum(json)}\n${json}`);
  return result;
}

/** Runs `check`, which throws, unless it has passed for this key before. */
export function unlessPassed(key: Pick<CacheKey, 'module' | 'inputs'>, check: () => void): void {
  const path = cachePath(RECEIPTS, hashKey(key));
  if (existsSync(path)) return;
  check();
  try {
    mkdirSync(cachePath(RECEIPTS), { recursive: true });
    writeFileSync(path, '');
  } catch {
    // Without a cache that takes writes, the check runs each time.
  }
}
