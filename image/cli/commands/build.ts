import { formatSize } from '../../../apps/lib/config/format-size.ts';
import { DEFAULT_VERSION } from '../../../overlay/formats/version.ts';
import { unlessUnchanged } from '../../build/support/cache/receipt.ts';
import { ownPath } from '../../core/paths.ts';
import { note } from '../../core/progress.ts';
import { table } from '../../core/text.ts';
import { defineCommand } from '../command.ts';
import { projectBoard } from '../project/default-board.ts';

export default defineCommand({
  operands: '[BOARD...]',
  options: {
    app: { type: 'string', value: 'NAME|PATH', help: "Use this application in place of the board's" },
    out: { type: 'string', value: 'DIR', default: 'out', help: 'Write each board to DIR/BOARD' },
    'image-version': {
      type: 'string',
      value: 'V',
      default: DEFAULT_VERSION,
      help: 'The version of the image',
    },
    key: { type: 'string', value: 'FILE', help: 'Sign update.tar with this private key' },
    locked: { type: 'boolean', help: 'Refuse any input that differs from nettap.lock' },
    inputs: {
      type: 'string',
      value: 'DIR',
      help: 'Build offline from the inputs that nettap lock --save put there',
    },
  },
  async run({ operands, options, print }): Promise<void> {
    const own = projectBoard();
    const names = operands.length === 0 && own ? [own] : operands;
    const request = [ownPath(), process.cwd(), process.env.SOURCE_DATE_EPOCH, names, options];
    const { kmod, skipped, boards } = await unlessUnchanged(request, async () => {
      const { observedBuild } = await import('../../build/pipeline/observed.ts');
      return observedBuild(names, { ...options, version: options['image-version'], keyFile: options.key });
    });
    for (const name of skipped)
      note(`Skipping ${name}: the FreeBSD release sets are not in the cache. \`nettap fetch\` brings them.`);
    for (const { board } of boards.filter(({ keys }) => keys === 0)) {
      note(`${board} trusts no key, so it will accept no update. See nettap keygen.`);
    }
    const rows = boards.map(({ board, version, disk, size }) => [board, version, disk, formatSize(size)]);
    if (kmod) rows.unshift(['nettap.ko', '', kmod.path, formatSize(kmod.size)]);
    print({ kmod: kmod?.path, boards }, table(rows));
  },
});
