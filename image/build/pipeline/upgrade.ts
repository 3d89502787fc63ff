import type { Input } from '../2-inputs/input.ts';
import { sortedInputs, writeLock } from '../2-inputs/lock.ts';
import { Resolver } from '../2-inputs/resolver.ts';
import { RUNTIME_PACKAGES } from '../5-system/node.ts';

/** Moves the locked Debian packages to the newest versions of their own release. */
export async function upgradeLock(path: string, locked: Input[]): Promise<Input[]> {
  const resolver = new Resolver(locked, false, true);
  const debian = locked.filter(({ kind }) => kind === 'debian');
  for (const [release, packages] of Map.groupBy(debian, (input) => input.release)) {
    // The rest came in as dependencies, and a new kernel's name differs from the old one's.
    const needed = new Set(packages.flatMap(({ depends = [] }) => depends));
    const roots = packages.map(({ name }) => name).filter((name) => !needed.has(name));
    await resolver.debianPackages([...RUNTIME_PACKAGES, ...roots], release);
  }
  const inputs = sortedInputs([
    ...locked.filter(({ kind }) => kind !== 'debian'),
    ...resolver.chosen.values(),
  ]);
  writeLock(path, inputs);
  return inputs;
}
