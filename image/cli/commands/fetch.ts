import { fetchSets } from '../../build/2-inputs/freebsd-sets.ts';
import { table } from '../../core/text.ts';
import { defineCommand } from '../command.ts';

export default defineCommand({
  operands: '',
  options: {
    from: {
      type: 'string',
      value: 'DIR|URL',
      help: 'A mirror or a folder with base.txz, kernel.txz and MANIFEST',
    },
  },
  async run({ options, print }): Promise<void> {
    const sets = await fetchSets(options.from);
    print(sets, table(sets.map(({ name, version, sha256 }) => [name, version, sha256])));
  },
});
