import { Failure } from '../../core/errors.ts';
import { examine } from '../../fleet/inspect/examine.ts';
import { formatReport, isDamaged, makeReport } from '../../fleet/inspect/report.ts';
import { defineCommand } from '../command.ts';

export default defineCommand({
  operands: 'FILE',
  options: { all: { type: 'boolean', help: 'List every file, not only the largest' } },
  async run({ operands: [path], options, print }): Promise<void> {
    const report = makeReport(await examine(path));
    print(report, formatReport(report, options.all === true));
    if (isDamaged(report)) throw new Failure(`${path} is damaged.`);
  },
});
