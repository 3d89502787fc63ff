import { KEY_OPTION, readKeyOption } from '../../build/6-outputs/keys.ts';
import { BadInput } from '../../core/errors.ts';
import { table } from '../../core/text.ts';
import { openBundle } from '../../fleet/update/bundle.ts';
import { signBundle } from '../../fleet/update/sign.ts';
import { defineCommand } from '../command.ts';

export default defineCommand({
  operands: 'BUNDLE...',
  options: {
    key: KEY_OPTION,
    'downgrade-from': {
      type: 'string',
      value: 'V',
      help: 'Let the bundle replace any version up to this one',
    },
    out: { type: 'string', value: 'FILE', help: 'Write the signed bundle here and leave BUNDLE as it is' },
  },
  async run({ operands, options, print }): Promise<void> {
    if (options.out && operands.length > 1) throw new BadInput('--out takes one bundle.');
    const keys = readKeyOption(options.key);
    const signed = [];
    for (const bundle of [...new Set(operands)].map(openBundle)) {
      const path = options.out ?? bundle.path;
      const { board, version } = bundle.manifest;
      const signatures = await signBundle(bundle, keys, path, options['downgrade-from']);
      signed.push({ path, board, version, signatures });
    }
    const rows = signed.map(({ path, board, version, signatures }) => [
      board,
      version,
      path,
      signatures === 1 ? '1 signature' : `${signatures} signatures`,
    ]);
    print(signed, table(rows));
  },
});
