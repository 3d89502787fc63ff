import { createInterface } from 'node:readline';
import { formatSize } from '../../../apps/lib/config/format-size.ts';
import { BadInput, Failure } from '../../core/errors.ts';
import { note } from '../../core/progress.ts';
import { table } from '../../core/text.ts';
import { blockDevices, modelOf, removableDisks, usesOf } from '../../fleet/flash/disks.ts';
import { type Flashing, flash } from '../../fleet/flash/flash.ts';
import { STANDARD_INPUT } from '../../fleet/flash/source.ts';
import { UNIT_OPTIONS } from '../../fleet/flash/unit.ts';
import { HAND_OVER_OPTION } from '../../fleet/update/options.ts';
import { defineCommand } from '../command.ts';

async function ask(question: string): Promise<void> {
  process.stderr.write(`${question} [y/N] `);
  for await (const answer of createInterface({ input: process.stdin })) {
    if (/^y(es)?$/i.test(answer.trim())) return;
    throw new Failure('Nothing was written.');
  }
  note('');
  throw new BadInput('There was no answer, so nothing was written.', 'In a script, pass --yes.');
}

export default defineCommand({
  operands: '[IMAGE] [TARGET]',
  options: {
    yes: { type: 'boolean', short: 'y', help: 'Do not ask before writing' },
    ...UNIT_OPTIONS,
    'hand-over': HAND_OVER_OPTION,
  },
  async run({ operands: [image, path], options, print }): Promise<void> {
    if (path === undefined) {
      const disks = removableDisks(await blockDevices()).map((disk) => {
        return {
          path: disk.path,
          model: modelOf(disk),
          size: disk.size,
          uses: usesOf(disk).map(({ text }) => text),
        };
      });
      const rows = disks.map((disk) => [disk.path, disk.model, formatSize(disk.size), disk.uses.join(', ')]);
      print(disks, table(rows) || 'There is no removable disk.');
      return note(`To write one: nettap flash ${image ?? 'IMAGE'} TARGET`);
    }
    if ([STANDARD_INPUT, '/dev/stdin'].includes(image) && !options.yes)
      throw new BadInput(
        'The image comes from standard input, so no question can be answered there.',
        'Pass --yes.',
      );
    async function confirm({ target, board, version }: Flashing): Promise<void> {
      note(`Writing ${board} ${version} to ${target.path} (${target.model}, ${formatSize(target.size)}).`);
      if (!options.yes) await ask('All that it holds will be lost. Go on?');
    }
    const done = await flash(image, path, { ...options, handOver: options['hand-over'], confirm });
    const data = `The data partition has ${formatSize(done.dataSize)}.`;
    print(done, `Wrote ${formatSize(done.written)} to ${path} and read it back. ${data}`);
  },
});
