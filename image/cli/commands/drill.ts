import type { Bypass } from '../../../boards/board.ts';
import { BadInput } from '../../core/errors.ts';
import { note } from '../../core/progress.ts';
import { drillBoard } from '../../lab/drill/drill.ts';
import { chooseFaults } from '../../lab/drill/faults.ts';
import { formatOutcomes } from '../../lab/drill/verdict.ts';
import { defineCommand } from '../command.ts';

function parseOnFailure(text: string | undefined): Bypass['onFailure'] | undefined {
  if (text === undefined || text === 'bypass' || text === 'block') return text;
  throw new BadInput(`--on-failure must be bypass or block, not "${text}".`);
}

export default defineCommand({
  operands: 'BOARD [FAULT...]',
  options: {
    'on-failure': {
      type: 'string',
      value: 'bypass|block',
      help: 'Fail open or closed, whatever the board chooses',
    },
    console: { type: 'boolean', help: "Show the appliance's console" },
  },
  async run({ operands: [name, ...faults], options, print }): Promise<void> {
    const report = await drillBoard(name, chooseFaults(faults), {
      onFailure: parseOnFailure(options['on-failure']),
      console: options.console ? note : undefined,
    });
    const title = `${report.board}, failing ${report.onFailure === 'bypass' ? 'open' : 'closed'}:`;
    print(report, `${title}\n${formatOutcomes(report.outcomes)}`);
    if (!report.passed) process.exitCode = 1;
  },
});
