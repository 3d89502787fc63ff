import { didYouMean } from '../../../apps/lib/config/suggest.ts';
import { BadInput } from '../../core/errors.ts';
import type { FileNode } from '../support/tree/tree.ts';

export interface KernelModule {
  name: string;
  file: FileNode;
  needs: string[];
}

export interface ModuleCatalogue {
  /** The names that a board may list. */
  names: string[];
  /** Undefined when there is no such module. */
  find(name: string): Promise<KernelModule | 'built in' | undefined>;
}

/** The named modules and all that they need, each after its dependencies. */
export async function loadOrder(names: string[], catalogue: ModuleCatalogue): Promise<KernelModule[]> {
  const seen = new Set<string>();
  const order: KernelModule[] = [];
  const visit = async (name: string, neededBy?: string): Promise<void> => {
    const module = await catalogue.find(name);
    if (!module) {
      const why = neededBy ? `, which ${neededBy} needs.` : `.${didYouMean(name, catalogue.names)}`;
      throw new BadInput(
        `The kernel has no module "${name}"${why}`,
        "Check the board's drivers and watchdog.driver.",
      );
    }
    if (module === 'built in' || seen.has(module.name)) return;
    seen.add(module.name);
    for (const needed of module.needs) await visit(needed, module.name);
    order.push(module);
  };
  for (const name of names) await visit(name);
  return order;
}
