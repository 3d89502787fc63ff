/** Follows each program's own list of needs, so that no list of libraries is kept by hand. */
import { posix } from 'node:path';
import { BadInput } from '../../core/errors.ts';
import { type Needs, needsOf } from '../support/elf/dynamic.ts';
import { HEADER_SIZE, isElf } from '../support/elf/elf.ts';
import { type Content, readContent } from '../support/tree/content.ts';
import type { Tree } from '../support/tree/tree.ts';
import type { Platform } from './base.ts';

const EI_OSABI = 7;
const ELFOSABI_FREEBSD = 9;

export const DEBIAN_LIBRARY_FOLDERS = ['/lib/x86_64-linux-gnu', '/usr/lib/x86_64-linux-gnu'];

/** Where programs for each system take their libraries from. */
export type Platforms = { linux: Platform; freebsd?: Platform };

/** A program or library at its real path. */
interface Loaded extends Needs {
  path: string;
  forFreebsd: boolean;
}

function examine(path: string, content: Content): Loaded | undefined {
  const header = readContent(content, 0, HEADER_SIZE);
  if (!isElf(header)) return undefined;
  try {
    const needs = needsOf((offset, length) => readContent(content, offset, length));
    const forFreebsd =
      header[EI_OSABI] === ELFOSABI_FREEBSD || needs.interpreter?.includes('ld-elf') === true;
    return { ...needs, path, forFreebsd };
  } catch (error) {
    if (!(error instanceof RangeError)) throw error;
    throw new BadInput(`${path} begins like a program, but its ELF headers are damaged.`);
  }
}

function withOrigin(folders: string[], { path }: Loaded): string[] {
  return folders.map((folder) => folder.replace(/\$(ORIGIN\b|\{ORIGIN\})/g, () => posix.dirname(path)));
}

/** The first of `places` that the tree or the base system has, in the tree. The linker skips other processors' files. */
function firstOf(places: string[], tree: Tree, platform: Platform): Loaded | undefined {
  for (const path of places.map((place) => tree.realPath(place))) {
    const node = tree.find(path) ?? platform.system.find(path);
    const library = node?.type === 'file' && examine(path, node.content);
    if (!library) continue;
    tree.put(path, node);
    return library;
  }
  return undefined;
}

function missing(tree: Tree, user: Loaded, name: string, platform: Platform): BadInput {
  const [elsewhere] = [...tree.walk()].find(([path]) => posix.basename(path) === name) ?? [];
  const where = elsewhere
    ? `and ${elsewhere} is no library for it in a folder that the dynamic linker searches`
    : 'which the base system does not have';
  return new BadInput(
    `${user.path} needs ${name}, ${where}.`,
    `Put it into an overlay, in ${platform.libraryFolders[0]}.`,
  );
}

function checkVersions(user: Loaded, loaded: Map<string, Loaded>): void {
  for (const { library, version } of user.versions) {
    const { provides = [], path } = loaded.get(library) ?? {};
    if (provides.length === 0 || provides.includes(version)) continue;
    throw new BadInput(
      `${user.path} needs the version ${version} of ${library}, and the image's ${path} is older.`,
      'Build it on the release that the image uses, or link it statically.',
    );
  }
}

/**
 * Loads one program as ld.so(8) and rtld(1) do: breadth first, and each name once. An image has no
 * ld.so.cache. `more` are searched last. Returns the paths of all that was loaded.
 */
function load(program: Loaded, tree: Tree, platform: Platform, more: string[]): string[] {
  const loaded = new Map<string, Loaded>();
  if (program.interpreter) {
    const linker = firstOf([program.interpreter], tree, platform);
    if (!linker) throw missing(tree, program, program.interpreter, platform);
    loaded.set(linker.soname ?? linker.path, linker);
  }
  const queue = [{ user: program, inherited: [] as string[] }];
  for (const { user, inherited } of queue) {
    // RPATH also serves the libraries below; RUNPATH serves only its own file, and turns RPATH off.
    const rpath = [...withOrigin(user.runpath.length > 0 ? [] : user.rpath, user), ...inherited];
    const own = user.runpath.length > 0 ? withOrigin(user.runpath, user) : rpath;
    const folders = [...own, ...platform.libraryFolders, '/lib', '/usr/lib', ...more];
    for (const name of user.libraries.filter((needed) => !loaded.has(needed))) {
      // glibc names its dynamic linker as a library, which whoever loads this has already.
      if (name.startsWith('ld-linux')) continue;
      const places = name.includes('/')
        ? withOrigin([name], user)
        : folders.map((folder) => `${folder}/${name}`);
      const library = firstOf(places, tree, platform);
      if (!library) throw missing(tree, user, name, platform);
      loaded.set(name, library).set(library.soname ?? name, library);
      queue.push({ user: library, inherited: rpath });
    }
    checkVersions(user, loaded);
  }
  return queue.map(({ user }) => user.path);
}

/** Adds to `tree` the dynamic linkers and libraries that its programs need and it lacks. */
export function addLibraries(tree: Tree, platforms: Platforms): void {
  const files = [...tree.walk()].flatMap(
    ([path, node]) => (node.type === 'file' && examine(path, node.content)) || [],
  );
  const reached = new Set<string>();
  // Programs go first. A library that none of them loads is a plug-in, whose host may bring its neighbours.
  for (const file of files.toSorted((a, b) => Number(!a.interpreter) - Number(!b.interpreter))) {
    if (reached.has(file.path)) continue;
    const platform = file.forFreebsd ? platforms.freebsd : platforms.linux;
    if (!platform) throw new BadInput(`${file.path} is a FreeBSD program, which a Linux image cannot run.`);
    const neighbours = file.interpreter ? [] : [...reached, file.path].map(posix.dirname);
    for (const path of load(file, tree, platform, [...new Set(neighbours)])) reached.add(path);
  }
}
