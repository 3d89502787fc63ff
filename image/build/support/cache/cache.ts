/**
 * The step cache. An entry is a folder named by the hash of all that decided its content: the step's
 * inputs, its code, and the files of nettap that it asked for while it ran. It is made under a
 * temporary name and renamed, so builds may run at once or be killed at any point.
 */
import { lstatSync, readdirSync, readFileSync } from 'node:fs';
import { mkdir, rename, utimes, writeFile } from 'node:fs/promises';
import { dirname, join, relative } from 'node:path';
import { replaceFile, stampOf } from '../../../core/files.ts';
import { hashFile, sha256 } from '../../../core/hash.ts';
import { cachePath, OWN_ROOT, ownReads } from '../../../core/paths.ts';
import { note, step } from '../../../core/progress.ts';
import { type Scratch, scratchFolder } from '../../../core/scratch.ts';
import { hashOwn } from './own-sources.ts';

export interface CacheKey {
  /** The kind of step, which names the entry's folder. */
  step: string;
  /** Shown while the step runs. Not part of the key. */
  title: string;
  /** The step's `import.meta.filename`. That module and all that it imports are part of the key. */
  module: string;
  /** What the step is given, as JSON: content hashes, and never paths. */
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
/** For each key, the paths that its step last asked for, one a line. */
export const READS = 'reads';
const underWay = new Map<string, Promise<[Entry<unknown>, string[]]>>();
let aside: string | undefined;

/** A new folder on the cache's file system. `cache prune` removes those that killed builds left. */
export function scratchDirectory(): Scratch {
  return scratchFolder(String(process.pid), cachePath(SCRATCH));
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

/** A key's hash, but for what the step will read. Node's version stands for its compressors. */
export function hashKey({ module, inputs }: Pick<CacheKey, 'module' | 'inputs'>): string {
  return sha256(JSON.stringify([inputs, hashOwn([relative(OWN_ROOT, module)]), process.version]));
}

function lastReads(hash: string): string[] {
  try {
    return readFileSync(cachePath(READS, hash), 'utf8').split('\n');
  } catch {
    return [];
  }
}

/** A wrong list of reads does no harm: an entry is always named after what its own step read. */
async function obtain<T>(key: CacheKey, hash: string, make: Make<T>): Promise<[Entry<T>, string[]]> {
  const folderFor = (reads: string[]): string =>
    join(aside ?? cachePath(STEPS), `${key.step}-${sha256(hash + hashOwn(reads)).slice(0, 32)}`);
  const expected = lastReads(hash).filter((path) => /^[\w@:./-]+$/.test(path));
  const found = await openEntry<T>(folderFor(expected));
  if (found) {
    // The seal's time is the entry's last use, which pruning goes by. A read-only cache still serves.
    await utimes(join(folderFor(expected), SEAL), new Date(), new Date()).catch(() => {});
    return [found, expected];
  }
  using scratch = scratchDirectory();
  const made = join(scratch.path, 'entry');
  await mkdir(join(made, 'content'), { recursive: true });
  const reads = new Set<string>();
  // Hashed before it is read, so that an edit during the step cannot give the old result the new name.
  const record = (path: string): unknown => reads.has(path) || hashOwn(reads.add(path));
  await step(key.title, async (report) =>
    seal(made, await ownReads.run(record, () => make(join(made, 'content'), report))),
  );
  const entry = await install<T>(made, folderFor([...reads]), scratch.path);
  if (reads.size > 0) replaceFile(cachePath(READS, hash), [...reads].join('\n'));
  return [entry, [...reads]];
}

/** The result of `make` for this key. `make` writes its files into the folder that it is given. */
export async function cached<T = void>(key: CacheKey, make: Make<T>): Promise<Entry<T>> {
  const hash = sha256(key.step + hashKey(key));
  const pending = underWay.get(hash) ?? obtain(key, hash, make).finally(() => underWay.delete(hash));
  underWay.set(hash, pending);
  const [entry, reads] = await pending;
  // A step that holds another has read what that one read.
  for (const path of reads) ownReads.getStore()?.(path);
  return entry as Entry<T>;
}

/** Runs `work` with an empty step cache, so that every step really runs. Downloads are still shared. */
export async function withEmptyCache<T>(work: () => Promise<T>): Promise<T> {
  using scratch = scratchDirectory();
  aside = scratch.path;
  try {
    return await work();
  } finally {
    aside = undefined;
  }
}
