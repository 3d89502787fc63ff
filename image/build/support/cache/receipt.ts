/** Spares a build from writing files outside the cache again, when they are the same and untouched. */
import { readFileSync } from 'node:fs';
import { resolve } from 'node:path';
import { replaceFile, stampOf } from '../../../core/files.ts';
import { sha256 } from '../../../core/hash.ts';
import { cachePath } from '../../../core/paths.ts';
import { type CacheKey, hashKey } from './cache.ts';

export const RECEIPTS = 'receipts';

/** A receipt is the result of `write`, after a line with the hash of that, the key and the files' stamps. */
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
