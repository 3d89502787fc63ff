/** Completes a root from the base system, and writes the system part and the boot code into a folder. */

import { mkdir, rm, stat, truncate, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import type { Board } from '../../../boards/board.ts';
import { alignUp } from '../../../overlay/formats/block-io.ts';
import { type ListedFile, SLOT_BLOCK } from '../../../overlay/formats/slot.ts';
import { BadInput } from '../../core/errors.ts';
import { System } from '../2-inputs/archive.ts';
import { openDebian } from '../2-inputs/debian/unpack.ts';
import type { Input, UsedInput } from '../2-inputs/input.ts';
import type { Packing } from '../support/filesystem/compress.ts';
import type { Tree } from '../support/tree/tree.ts';
import type { Hardware, SystemPlan } from './base.ts';
import { BASES } from './bases.ts';
import { addLibraries, DEBIAN_LIBRARY_FOLDERS } from './libraries.ts';
import { addSystemNotices } from './notices.ts';

/** All that the system part is made from. */
export interface Ingredients {
  hardware: Hardware;
  /** The root, before anything from the base system goes in. */
  root: Tree;
  packing: Packing;
  own: Tree;
  programs: string[];
  baseInputs: Input[];
  runtimeInputs: Input[];
  time: number;
}

function addPrograms(root: Tree, programs: string[], system: System): void {
  for (const program of programs) {
    const path = program.slice(program.indexOf('/'));
    const file = system.find(path);
    if (!file)
      throw new BadInput(`The base system has no program ${program}.`, 'Check the board\'s "programs".');
    if (!root.find(path)) root.put(path, file);
  }
}

export async function assemble(
  os: Board['os'],
  parts: Ingredients,
  directory: string,
): Promise<{ files: ListedFile[]; inputs: UsedInput[] }> {
  const { hardware, root, own, time, packing } = parts;
  const base = BASES[os];
  const [platform, runtime] = await Promise.all([
    base.open(parts.baseInputs),
    openDebian(parts.runtimeInputs),
  ]);
  const archives = [...platform.system.archives, ...runtime.archives];
  const everything = new System([
    ...new Map(archives.map((archive) => [archive.input.name, archive])).values(),
  ]);
  const debian = new System(everything.archives.filter(({ input }) => input.kind === 'debian'));
  addPrograms(root, parts.programs, platform.system);
  addLibraries(root, { [os]: platform, linux: { system: debian, libraryFolders: DEBIAN_LIBRARY_FOLDERS } });

  const plan: SystemPlan = { hardware, platform, own, root, time, packing };
  const boot = await base.bootFiles(plan);
  const origins = [...root.list(), ...boot.list()].map(({ origin }) => origin);
  const inputs = addSystemNotices(root, everything, new Set([...origins, ...base.bootCodeOrigins]));

  const [image, scratch] = [join(directory, 'system'), join(directory, 'scratch')];
  await mkdir(scratch);
  const [bootCode] = await Promise.all([
    base.bootCode(plan, scratch),
    base.writeSystem(image, boot, plan, scratch),
  ]);
  await truncate(image, alignUp((await stat(image)).size, SLOT_BLOCK));
  await rm(scratch, { recursive: true });
  for (const [name, code] of Object.entries(bootCode)) await writeFile(join(directory, name), code);
  return { files: [...boot.list(), ...root.list()], inputs };
}
