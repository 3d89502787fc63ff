import { installKmod } from '../../build/pipeline/install-kmod.ts';
import { note } from '../../core/progress.ts';
import { defineCommand } from '../command.ts';

export default defineCommand({
  operands: '',
  options: {
    out: { type: 'string', value: 'DIR', default: 'out', help: 'Write DIR/nettap.ko' },
  },
  async run({ options, print }): Promise<void> {
    const kmod = await installKmod(options.out);
    if (!kmod.checked) note('It was checked against no kernel. `nettap fetch` brings the FreeBSD sets.');
    print(kmod, kmod.path);
  },
});
