import { LOCK_FILE, readLock } from '../../build/2-inputs/lock.ts';
import { saveInputs } from '../../build/2-inputs/saved.ts';
import { upgradeLock } from '../../build/pipeline/upgrade.ts';
import { BadInput } from '../../core/errors.ts';
import { table } from '../../core/text.ts';
import { defineCommand } from '../command.ts';

export default defineCommand({
  operands: '',
  options: {
    upgrade: { type: 'boolean', help: 'Move the Debian packages to their newest versions' },
    save: { type: 'string', value: 'DIR', help: 'Copy the locked inputs, and nettap itself, to a folder' },
  },
  async run({ options, print }): Promise<void> {
    const locked = readLock(LOCK_FILE);
    if (!locked) throw new BadInput(`There is no ${LOCK_FILE} here.`, 'nettap build writes it.');
    const inputs = options.upgrade ? await upgradeLock(LOCK_FILE, locked) : locked;
    if (options.save !== undefined) await saveInputs(inputs, options.save);
    print(inputs, table(inputs.map(({ kind, name, version, sha256 }) => [kind, name, version, sha256])));
  },
});
