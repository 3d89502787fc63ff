import { createHash } from 'node:crypto';
import { readdirSync, readFileSync, statSync } from 'node:fs';
import { open } from 'node:fs/promises';
import { join } from 'node:path';

const CHUNK = 4 * 1024 * 1024;

export interface Hashed {
  size: number;
  sha256: string;
}

export function sha256(data: Uint8Array | string): string {
  return createHash('sha256').update(data).digest('hex');
}

export async function hashFile(path: string): Promise<string> {
  const hash = createHash('sha256');
  await using file = await open(path);
  // One buffer throughout: a stream's new one for each read keeps the garbage collector busy.
  const chunk = Buffer.allocUnsafe(CHUNK);
  for (;;) {
    const { bytesRead } = await file.read(chunk);
    if (bytesRead === 0) return hash.digest('hex');
    hash.update(chunk.subarray(0, bytesRead));
  }
}

export async function describeFile(path: string): Promise<{ path: string; size: number; sha256: string }> {
  return { path, size: statSync(path).size, sha256: await hashFile(path) };
}

/** One hash for the names and content of small files and folders, wherever they lie. */
export function hashSources(...paths: string[]): string {
  const describe = (path: string): unknown => {
    if (!statSync(path).isDirectory()) return sha256(readFileSync(path));
    const names = readdirSync(path).sort();
    return names.map((name) => [name, describe(join(path, name))]);
  };
  return sha256(JSON.stringify(paths.map(describe)));
}
