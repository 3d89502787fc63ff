/**
 * The short cut for work whose files have not changed. A receipt holds the result and the stamp of every
 * file that was read or written, after a line with the hash of both. Checking one loads none of the pipeline.
 */
import { existsSync, lstatSync, readFileSync } from 'node:fs';
import { dirname, resolve } from 'node:path';
import { replaceFile, stampOf, withContents } from '../../../core/files.ts';
import { sha256 } from '../../../core/hash.ts';
import { cachePath } from '../../../core/paths.ts';

export const RECEIPTS = 'receipts';

export interface Observed<T> {
  result: T;
  /** False when other files may have had a part. No receipt is then kept. */
  complete: boolean;
  /** Files, and folders with all that is in them. */
  read: string[];
  written: string[];
}

function validResult<T>(path: string): T | undefined {
  try {
    const [hash, body] = readFileSync(path, 'utf8').split('\n');
    if (sha256(body) !== hash) return undefined;
    const { result, stamps } = JSON.parse(body);
    return Object.entries(stamps).every(([file, stamp]) => stampOf(file) === stamp) ? result : undefined;
  } catch {
    return undefined;
  }
}

/** `request` is all, apart from files, that decides the result. */
export async function unlessUnchanged<T>(request: unknown, work: () => Promise<Observed<T>>): Promise<T> {
  const path = cachePath(RECEIPTS, sha256(JSON.stringify(request)));
  const earlier = validResult<T>(path);
  if (earlier) return earlier;

  // File times come from a coarser clock than this one.
  const started = Date.now() - 20;
  const { result, complete, ...touched } = await work();
  if (!complete) return result;
  const written = new Set(touched.written.map((file) => resolve(file)));
  const read = touched.read
    .flatMap((file) => withContents(resolve(file)))
    .filter((file) => !written.has(file));
  // A file that changed during the build may have been read before the change.
  if (read.some((file) => existsSync(file) && lstatSync(file).ctimeMs >= started)) return result;
  // A new file beside one that was read can take its place, as main.ts does that of main.js.
  const watched = new Set([...read, ...touched.read.map((file) => dirname(resolve(file))), ...written]);
  const stamps = Object.fromEntries([...watched].map((file) => [file, stampOf(file)]));
  const body = JSON.stringify({ result, stamps });
  replaceFile(path, `${sha256(body)}\n${body}`);
  return result;
}
