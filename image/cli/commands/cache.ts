import { formatSize } from '../../../apps/lib/config/format-size.ts';
import { parseDuration } from '../../../apps/lib/units.ts';
import { cacheItems, type Item, prune } from '../../build/pipeline/prune.ts';
import { BadInput } from '../../core/errors.ts';
import { cachePath } from '../../core/paths.ts';
import { table } from '../../core/text.ts';
import { defineCommand } from '../command.ts';

const total = (items: Item[]): number => items.reduce((sum, { size }) => sum + size, 0);

function ageOf(text: string): number {
  try {
    return parseDuration(text);
  } catch (error) {
    throw new BadInput(`--older-than: ${(error as Error).message}.`);
  }
}

export default defineCommand({
  operands: '[prune]',
  options: {
    'older-than': {
      type: 'string',
      value: 'TIME',
      default: '14d',
      help: 'Prune what has not been used for this long',
    },
    all: { type: 'boolean', help: 'Prune everything, of any age, but the FreeBSD sets in use' },
  },
  async run({ operands: [action], options, print }): Promise<void> {
    if (action === 'prune') {
      const removed = await prune(options.all ? 0 : ageOf(options['older-than']), options.all ?? false);
      return print(
        { removed: removed.length, freed: total(removed) },
        `Freed ${formatSize(total(removed))}.`,
      );
    }
    if (action !== undefined)
      throw new BadInput(`cache does not take "${action}".`, 'Usage: nettap cache [prune]');
    const parts = [...Map.groupBy(cacheItems(), ({ part }) => part)].map(([part, items]) => ({
      part,
      size: total(items),
    }));
    const rows = parts.map(({ part, size }) => [part, formatSize(size)]);
    print({ path: cachePath(), parts }, `${cachePath()}\n${table(rows, '  ')}`);
  },
});
