/** What the cache holds, and removing what is no longer used. */
import { existsSync, lstatSync, readdirSync } from 'node:fs';
import { rename } from 'node:fs/promises';
import { join } from 'node:path';
import { cachePath } from '../../core/paths.ts';
import { isRunning } from '../../core/process.ts';
import { DOWNLOADS } from '../2-inputs/downloads.ts';
import { cachedSets } from '../2-inputs/freebsd-sets.ts';
import { READS, SCRATCH, SEAL, STEPS, scratchDirectory } from '../support/cache/cache.ts';
import { RECEIPTS } from '../support/cache/receipt.ts';

export interface Item {
  path: string;
  part: string;
  size: number;
  /** In milliseconds since 1970. */
  lastUse: number;
}

function sizeOnDisk(path: string): number {
  const status = lstatSync(path, { throwIfNoEntry: false });
  if (!status?.isDirectory()) return (status?.blocks ?? 0) * 512;
  return names(path).reduce((sum, name) => sum + sizeOnDisk(join(path, name)), 0);
}

function names(folder: string): string[] {
  return existsSync(folder) ? readdirSync(folder) : [];
}

const timeOf = (path: string): number => lstatSync(path, { throwIfNoEntry: false })?.mtimeMs ?? 0;

/** The parts of the cache, each with how to tell when one of its items was last used. */
const PARTS: Record<string, (path: string, name: string) => number> = {
  [STEPS]: (path) => timeOf(join(path, SEAL)),
  [DOWNLOADS]: timeOf,
  [SCRATCH]: (_path, name) => (isRunning(Number(/\d+/.exec(name)?.[0])) ? Number.POSITIVE_INFINITY : 0),
  [RECEIPTS]: timeOf,
  [READS]: timeOf,
  apt: timeOf,
  code: timeOf,
};

export function cacheItems(): Item[] {
  return Object.entries(PARTS).flatMap(([part, lastUseOf]) =>
    names(cachePath(part)).map((name) => {
      const path = cachePath(part, name);
      return { path, part, size: sizeOnDisk(path), lastUse: lastUseOf(path, name) };
    }),
  );
}

/**
 * Removes the results of steps that no build has used for `age` milliseconds, and what killed builds
 * left. With `all` the downloads go too, which the mirrors may no longer have; the FreeBSD sets stay.
 */
export async function prune(age: number, all: boolean): Promise<Item[]> {
  const kept = (cachedSets() ?? []).map(({ sha256 }) => sha256);
  const before = Date.now() - age;
  const doomed = cacheItems().filter(
    ({ path, part, lastUse }) =>
      lastUse <= before &&
      (all || [STEPS, SCRATCH, RECEIPTS].includes(part)) &&
      !kept.some((hash) => path.includes(hash)),
  );
  // Moved first, so that a build never meets half an entry.
  using bin = scratchDirectory();
  for (const [index, { path }] of doomed.entries())
    await rename(path, join(bin.path, String(index))).catch(() => {});
  return doomed;
}
