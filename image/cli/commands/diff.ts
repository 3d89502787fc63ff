import { table } from '../../core/text.ts';
import { diff } from '../../fleet/inspect/diff.ts';
import { printable } from '../../fleet/inspect/report.ts';
import { defineCommand } from '../command.ts';

export default defineCommand({
  operands: 'A B',
  options: {},
  async run({ operands: [from, to], print }): Promise<void> {
    const differences = await diff(from, to);
    const rows = differences.map(({ change, name, detail = '' }) => [change, name, detail].map(printable));
    print(differences, table(rows) || 'They hold the same.');
    // As with diff(1).
    if (differences.length > 0) process.exitCode = 1;
  },
});
