/** Finds at build time what would otherwise stop the module from loading at boot. */
import { Failure } from '../../core/errors.ts';
import { sectionsOf, symbolsOf } from '../support/elf/elf.ts';
import { kldMetadata } from '../support/elf/kld.ts';

const HINT = 'The module is built for the GENERIC kernel of FreeBSD 15. Fetch such sets with nettap fetch.';

/** The kernel's linker makes these for each linker set of a module. */
const LINKER_MADE = /^__(start|stop)_set_/;

export function checkKmod(module: Buffer, kernel: Buffer): void {
  const { provides } = kldMetadata(kernel);
  for (const [name, { least, most }] of kldMetadata(module).needs) {
    const version = provides.get(name);
    if (version !== undefined && version >= least && version <= most) continue;
    throw new Failure(
      `nettap.ko needs ${name} ${least} to ${most}, and the sets have ${version ?? 'none'}.`,
      HINT,
    );
  }

  const defined = new Set<string>();
  for (const { name, section } of symbolsOf(kernel, sectionsOf(kernel))) {
    if (section !== 0) defined.add(name);
  }
  const missing = symbolsOf(module, sectionsOf(module))
    .filter(({ name, section }) => section === 0 && name && !defined.has(name) && !LINKER_MADE.test(name))
    .map(({ name }) => name);
  if (missing.length > 0)
    throw new Failure(`The kernel lacks symbols that nettap.ko needs: ${missing.join(', ')}.`, HINT);
}
