import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { replaceFile } from '../../core/files.ts';
import { cachedSets } from '../2-inputs/freebsd-sets.ts';
import { buildKmod, KMOD_NAME } from '../3-compile/kmod.ts';
import { checkKmod } from '../3-compile/kmod-check.ts';
import { BASES } from '../5-system/bases.ts';
import { readContent } from '../support/tree/content.ts';

export interface InstalledKmod {
  path: string;
  size: number;
  /** Whether the sets were in the cache, so that it could be checked against their kernel. */
  checked: boolean;
}

/** Writes the kernel module into a folder. */
export async function installKmod(directory: string): Promise<InstalledKmod> {
  const module = readFileSync((await buildKmod()).path);
  const sets = cachedSets();
  if (sets) {
    const { system } = await BASES.freebsd.open(sets);
    checkKmod(module, readContent(system.require('/boot/kernel/kernel').content));
  }
  const path = join(directory, KMOD_NAME);
  replaceFile(path, module);
  return { path, size: module.length, checked: sets !== undefined };
}
