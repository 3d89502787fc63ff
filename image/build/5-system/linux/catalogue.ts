import { basename } from 'node:path';
import { buffer } from 'node:stream/consumers';
import type { System } from '../../2-inputs/archive.ts';
import { decompressed } from '../../2-inputs/decompress.ts';
import { sectionsOf } from '../../support/elf/elf.ts';
import { readContent } from '../../support/tree/content.ts';
import type { KernelModule, ModuleCatalogue } from '../modules.ts';

/** Linux takes dashes and underscores in a module's name as the same. */
const nameOf = (path: string): string =>
  basename(path)
    .replace(/\.ko(\.xz)?$/, '')
    .replaceAll('-', '_');

function dependenciesOf(module: Buffer): string[] {
  const info = sectionsOf(module).find(({ name }) => name === '.modinfo');
  const fields = info ? module.toString('latin1', info.offset, info.offset + info.size).split('\0') : [];
  return fields.flatMap((field) => /^depends=(.+)/.exec(field)?.[1].split(',') ?? []);
}

export function linuxCatalogue(system: System): ModuleCatalogue {
  const paths = new Map(
    system
      .paths()
      .filter((path) => /\.ko(\.xz)?$/.test(path))
      .map((path) => [nameOf(path), path]),
  );
  const list = system.paths().find((path) => path.endsWith('/modules.builtin')) ?? '/modules.builtin';
  const builtIn = new Set(readContent(system.require(list).content).toString().split('\n').map(nameOf));
  return {
    names: [...paths.keys()],
    async find(written: string): Promise<KernelModule | 'built in' | undefined> {
      const name = nameOf(written);
      const path = paths.get(name);
      if (!path) return builtIn.has(name) ? 'built in' : undefined;
      const file = system.require(path);
      const content = await buffer(decompressed(file.content));
      return { name, file: { ...file, content }, needs: dependenciesOf(content) };
    },
  };
}
