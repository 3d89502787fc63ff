/**
 * The step cache. An entry is a folder named by the hash of its declared inputs. It is made under a
 * temporary name and renamed, so builds may run at once or be killed at any point.
 */
import { lstatSync, readdirSync, readFileSync } from 'node:fs';
import { mkdir, mkdtemp, rename, rm, utimes, writeFile } from 'node:fs/promises';
import { dirname, join, relative } from 'node:path';
import { stampOf } from '../../../core/files.ts';
import { hashFile, sha256 } from '../../../core/hash.ts';
import { cachePath } from '../../../core/paths.ts';
import { note, step } from '../../../core/progress.ts';

export interface CacheKey {
  /** The kind of step, which names the entry's folder. */
  step: string;
  /** Shown while the step runs. Not part of the key. */
  title: string;
  /**
   * All that decides the result, as JSON: content hashes and never paths, tool versions, and the hash
   * of the step's own code, so that a new nettap never uses an old one's results.
   */
  inputs: Record<string, unknown>;
}

/** A file whose content is known by its hash. */
export interface Blob {
  path: string;
  size: number;
  sha256: string;
}

export interface Entry<T> {
  /** What `make` returned, through JSON. */
  value: T;
  directory: string;
  /** A regular file that `make` wrote, by its path in the entry. */
  file(name: string): Blob;
}

interface Seal<T> {
  value: T;
  /** While `stamp` (see `stampOf`) is unchanged, the content is not hashed again. */
  files: Record<string, { size: number; sha256: string; stamp: string }>;
}

export const SEAL = 'seal.json';
export const STEPS = 'steps';
export const SCRATCH = 'scratch';
const underWay = new Map<string, Promise<Entry<unknown>>>();
let aside: string | undefined;

/** A new, empty folder on the cache's file system. The caller removes it; `cache prune` removes strays. */
export async function scratchDirectory(): Promise<string> {
  await mkdir(cachePath(SCRATCH), { recursive: true });
  return mkdtemp(cachePath(SCRATCH, `${process.pid}-`));
}

async function seal<T>(folder: string, value: T): Promise<void> {
  const content = join(folder, 'content');
  const files: Seal<T>['files'] = {};
  for (const item of readdirSync(content, { recursive: true, withFileTypes: true })) {
    if (!item.isFile()) continue;
    const path = join(item.parentPath, item.name);
    files[relative(content, path)] = {
      size: lstatSync(path).size,
      sha256: await hashFile(path),
      stamp: stampOf(path),
    };
  }
  const json = JSON.stringify({ value, files });
  await writeFile(join(folder, SEAL), `${sha256(json)}\n${json}`);
}

/** The entry in `folder`, or undefined when it is absent or damaged. */
async function openEntry<T>(folder: string): Promise<Entry<T> | undefined> {
  const directory = join(folder, 'content');
  try {
    const [checksum, json] = readFileSync(join(folder, SEAL), 'utf8').split('\n');
    if (sha256(json ?? '') !== checksum) return undefined;
    const { value, files }: Seal<T> = JSON.parse(json);
    for (const [name, file] of Object.entries(files)) {
      const path = join(directory, name);
      if (stampOf(path) !== file.stamp && (await hashFile(path)) !== file.sha256) return undefined;
    }
    const file = (name: string): Blob => {
      if (!Object.hasOwn(files, name)) throw new Error(`${folder} holds no file ${name}`);
      return { path: join(directory, name), size: files[name].size, sha256: files[name].sha256 };
    };
    return { value, directory, file };
  } catch (error) {
    if (['ENOENT', 'ENOTDIR', 'EISDIR'].includes((error as NodeJS.ErrnoException).code ?? ''))
      return undefined;
    throw error;
  }
}

/** Moves a finished entry into place. A whole one that another build put there first is kept. */
async function install<T>(made: string, folder: string, scratch: string): Promise<Entry<T>> {
  await mkdir(dirname(folder), { recursive: true });
  for (let attempt = 0; attempt < 4; attempt++) {
    await rename(made, folder).catch((error: NodeJS.ErrnoException) => {
      if (error.code !== 'ENOTEMPTY' && error.code !== 'EEXIST') throw error;
    });
    const entry = await openEntry<T>(folder);
    if (entry) return entry;
    note(`Replacing the damaged cache entry ${folder}`);
    await rename(folder, join(scratch, `damaged-${attempt}`)).catch(() => {});
  }
  throw new Error(`${folder} does not read back as it was written`);
}

type Make<T> = (directory: string, report: (detail: string) => void) => Promise<T>;

async function obtain<T>(folder: string, title: string, make: Make<T>): Promise<Entry<T>> {
  const found = await openEntry<T>(folder);
  if (found) {
    // The seal's time is the entry's last use, which pruning goes by. A read-only cache still serves.
    await utimes(join(folder, SEAL), new Date(), new Date()).catch(() => {});
    return found;
  }
  const scratch = await scratchDirectory();
  try {
    const made = join(scratch, 'entry');
    await mkdir(join(made, 'content'), { recursive: true });
    await step(title, async (report) => seal(made, await make(join(made, 'content'), report)));
    return await install<T>(made, folder, scratch);
  } finally {
    await rm(scratch, { recursive: true, force: true });
  }
}

/** The result of `make` for this key. `make` writes its files into the folder that it is given. */
export function cached<T = void>(key: CacheKey, make: Make<T>): Promise<Entry<T>> {
  const folder = join(
    aside ?? cachePath(STEPS),
    `${key.step}-${sha256(JSON.stringify(key.inputs)).slice(0, 32)}`,
  );
  let pending = underWay.get(folder);
  if (!pending) {
    pending = obtain(folder, key.title, make).finally(() => underWay.delete(folder));
    underWay.set(folder, pending);
  }
  return pending as Promise<Entry<T>>;
}

/** Runs `work` with an empty step cache, so that every step really runs. Downloads are still shared. */
export async function withEmptyCache<T>(work: () => Promise<T>): Promise<T> {
  const directory = await scratchDirectory();
  aside = directory;
  try {
    return await work();
  } finally {
    aside = undefined;
    await rm(directory, { recursive: true, force: true });
  }
}
