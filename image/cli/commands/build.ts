import { formatSize } from '../../../apps/lib/config/format-size.ts';
import { DEFAULT_VERSION } from '../../../overlay/formats/version.ts';
import { cachedSets } from '../../build/2-inputs/freebsd-sets.ts';
import { installKmod } from '../../build/pipeline/install-kmod.ts';
import { buildBoards } from '../../build/pipeline/project.ts';
import { note } from '../../core/progress.ts';
import { table } from '../../core/text.ts';
import { defineCommand } from '../command.ts';
import { projectBoard } from '../project/default-board.ts';

const DEFAULT_BOARDS = ['qemu-linux', 'qemu-freebsd'];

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
    const named = operands.length === 0 && own ? [own] : operands;
    // With no board named, this makes the kernel module and the QEMU boards.
    const byDefault = named.length === 0;
    const skipped = byDefault && !cachedSets() ? ['qemu-freebsd'] : [];
    const names = byDefault ? DEFAULT_BOARDS.filter((name) => !skipped.includes(name)) : named;
    const built = await buildBoards(names, {
      ...options,
      version: options['image-version'],
      keyFile: options.key,
    });
    const kmod = byDefault ? await installKmod(options.out as string) : undefined;
    const boards = built.map(({ manifest: { board, version, layout }, directory, disk, update }) => {
      const keys = board.update.keys.length;
      return { board: board.name, version, size: layout.size, directory, disk, update, keys };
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
