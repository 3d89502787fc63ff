import { basename } from 'node:path';
import type { System } from '../../2-inputs/archive.ts';
import { type KldMetadata, kldMetadata } from '../../support/elf/kld.ts';
import { readContent } from '../../support/tree/content.ts';
import type { FileNode } from '../../support/tree/tree.ts';
import type { KernelModule, ModuleCatalogue } from '../modules.ts';

export const KERNEL_FOLDER = '/boot/kernel';

/** A board names a module by its file. Modules name each other by the interfaces that they provide. */
export function freebsdCatalogue(
  system: System,
  kernel: Buffer,
  own: Record<string, FileNode>,
): ModuleCatalogue {
  const inKernel = kldMetadata(kernel);
  const builtIn = new Set([...inKernel.provides.keys(), ...inKernel.modules.map((name) => basename(name))]);
  const files = system.paths().filter((path) => path.startsWith(KERNEL_FOLDER) && path.endsWith('.ko'));
  const names = [...Object.keys(own), ...files.map((path) => basename(path, '.ko')).sort()];
  const fileOf = (name: string): FileNode => own[name] ?? system.require(`${KERNEL_FOLDER}/${name}.ko`);

  const parsed = new Map<string, KldMetadata>();
  const metadataOf = (name: string): KldMetadata => {
    if (!parsed.has(name)) parsed.set(name, kldMetadata(readContent(fileOf(name).content)));
    return parsed.get(name) as KldMetadata;
  };
  const providerOf = (needed: string): string => {
    const likely = names.filter((name) => name.includes(needed) || needed.includes(name));
    return [...likely, ...names].find((name) => metadataOf(name).provides.has(needed)) ?? needed;
  };

  return {
    names,
    async find(name: string): Promise<KernelModule | 'built in' | undefined> {
      if (!names.includes(name))
        return builtIn.has(name) || builtIn.has(name.replace(/^if_/, '')) ? 'built in' : undefined;
      const { provides, needs, modules } = metadataOf(name);
      const duplicate = modules.length > 0 && modules.every((module) => inKernel.modules.includes(module));
      if (duplicate || [...provides.keys()].some((offered) => inKernel.provides.has(offered)))
        return 'built in';
      const missing = [...needs.keys()].filter(
        (needed) => !inKernel.provides.has(needed) && !provides.has(needed),
      );
      return { name, file: fileOf(name), needs: missing.map(providerOf) };
    },
  };
}
