/** Follows each program's own list of needs, so that no list of libraries is kept by hand. */
import { BadInput } from '../../core/errors.ts';
import { HEADER_SIZE, isElf, needsOf } from '../support/elf/elf.ts';
import { type Content, readContent } from '../support/tree/content.ts';
import type { Tree } from '../support/tree/tree.ts';
import type { Platform } from './base.ts';

const EI_OSABI = 7;
const ELFOSABI_FREEBSD = 9;

export const DEBIAN_LIBRARY_FOLDERS = ['/lib/x86_64-linux-gnu', '/usr/lib/x86_64-linux-gnu'];

/** Where programs for each system take their libraries from. */
export type Platforms = { linux: Platform; freebsd?: Platform };

function needs(path: string, content: Content): ReturnType<typeof needsOf> {
  try {
    return needsOf((offset, length) => readContent(content, offset, length));
  } catch (error) {
    if (!(error instanceof RangeError)) throw error;
    throw new BadInput(`${path} begins like a program, but its ELF headers are damaged.`);
  }
}

/** Adds to `tree` the dynamic linkers and libraries that its programs need and it lacks. */
export function addLibraries(tree: Tree, platforms: Platforms): void {
  const queue = [...tree.walk()].flatMap(([path, node]) => (node.type === 'file' ? [{ path, node }] : []));
  for (const { path, node } of queue) {
    const header = readContent(node.content, 0, HEADER_SIZE);
    if (!isElf(header)) continue;
    const { interpreter, libraries } = needs(path, node.content);
    const forFreebsd = header[EI_OSABI] === ELFOSABI_FREEBSD || interpreter?.includes('ld-elf');
    const platform = forFreebsd ? platforms.freebsd : platforms.linux;
    if (!platform) throw new BadInput(`${path} is a FreeBSD program, which a Linux image cannot run.`);

    const add = (name: string, places: string[]): void => {
      if (places.some((place) => tree.find(place))) return;
      for (const place of places) {
        const library = platform.system.find(place);
        if (!library) continue;
        tree.put(place, library);
        queue.push({ path: place, node: library });
        return;
      }
      const hint = `Put it into an overlay, in ${platform.libraryFolders[0]}.`;
      throw new BadInput(`${path} needs ${name}, which the base system does not have.`, hint);
    };
    if (interpreter) add(interpreter, [interpreter]);
    for (const name of libraries) {
      // glibc names its dynamic linker as a library, and finds the one that is loaded already.
      if (!name.startsWith('ld-linux'))
        add(
          name,
          platform.libraryFolders.map((folder) => `${folder}/${name}`),
        );
    }
  }
}
