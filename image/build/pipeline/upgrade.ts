import { note } from '../../core/progress.ts';
import { refreshLists } from '../2-inputs/apt.ts';
import type { Input } from '../2-inputs/input.ts';
import { inputId, sortedInputs, writeLock } from '../2-inputs/lock.ts';
import { describeMove, Resolver } from '../2-inputs/resolver.ts';
import { RUNTIME_PACKAGES } from '../5-system/node.ts';

/** Moves the locked Debian packages to the versions that apt would install today. */
export async function upgradeLock(path: string, locked: Input[]): Promise<Input[]> {
  const debian = locked.filter(({ kind }) => kind === 'debian');
  // The rest came in as dependencies, and a new kernel's name differs from the old one's.
  const needed = new Set(debian.flatMap(({ depends = [] }) => depends));
  const roots = debian.map(({ name }) => name).filter((name) => !needed.has(name));
  await refreshLists();
  const current = await new Resolver().debianPackages([...RUNTIME_PACKAGES, ...roots]);
  for (const input of current) {
    const old = debian.find((candidate) => inputId(candidate) === inputId(input));
    if (old?.sha256 !== input.sha256) note(describeMove(old, input));
  }
  const inputs = sortedInputs([...locked.filter(({ kind }) => kind !== 'debian'), ...current]);
  writeLock(path, inputs);
  return inputs;
}
