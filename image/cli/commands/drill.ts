import { messageOf } from '../../../apps/lib/files.ts';
import { parseDuration } from '../../../apps/lib/units.ts';
import type { Bypass } from '../../../boards/board.ts';
import { KEY_OPTION, readKeyOption } from '../../build/6-outputs/keys.ts';
import { BadInput } from '../../core/errors.ts';
import { note } from '../../core/progress.ts';
import { readTimeout, TIMEOUT_OPTION } from '../../fleet/update/options.ts';
import { drillBench } from '../../lab/drill/bench/bench.ts';
import { chooseFaults } from '../../lab/drill/faults.ts';
import { drillBoard } from '../../lab/drill/in-qemu.ts';
import { type DrillReport, formatReport } from '../../lab/drill/report.ts';
import { defineCommand, type Invocation } from '../command.ts';

const OPTIONS = {
  'on-failure': {
    type: 'string',
    value: 'bypass|block',
    help: 'Fail open or closed, whatever the board chooses',
  },
  console: { type: 'boolean', help: "Show the appliance's console" },
  host: { type: 'string', value: 'HOST', help: 'Drill the real unit at this management address, not QEMU' },
  inside: { type: 'string', value: 'INTERFACE', help: "This host's interface at the unit's inside port" },
  outside: { type: 'string', value: 'INTERFACE', help: "This host's interface at the unit's outside port" },
  'link-time': {
    type: 'string',
    value: 'TIME',
    default: '5s',
    help: 'With --host, how long the relay and the negotiation after it may take',
  },
  key: KEY_OPTION,
  timeout: TIMEOUT_OPTION,
} as const;

type Given = Invocation<typeof OPTIONS>['options'];

function parseOnFailure(text: string | undefined): Bypass['onFailure'] | undefined {
  if (text === undefined || text === 'bypass' || text === 'block') return text;
  throw new BadInput(`--on-failure must be bypass or block, not "${text}".`);
}

function parseLinkTime(text: string): number {
  try {
    return parseDuration(text);
  } catch (error) {
    throw new BadInput(`--link-time: ${messageOf(error)}`);
  }
}

function refuse(options: Given, names: (keyof Given)[], why: string): void {
  const given = names.find((name) => options[name] !== undefined);
  if (given) throw new BadInput(`--${given} ${why}.`);
}

function drill([name, ...names]: string[], options: Given): Promise<DrillReport> {
  const faults = chooseFaults(names);
  const { host, inside, outside } = options;
  if (host === undefined) {
    refuse(options, ['inside', 'outside', 'key'], 'is for a real unit, which --host names');
    const onFailure = parseOnFailure(options['on-failure']);
    return drillBoard(name, faults, { onFailure, console: options.console ? note : undefined });
  }
  refuse(options, ['on-failure', 'console'], 'is for QEMU, and cannot go with --host');
  if (!inside || !outside)
    throw new BadInput('--host needs --inside and --outside: the interfaces that are cabled to the unit.');
  return drillBench(name, faults, {
    host,
    inside,
    outside,
    keys: readKeyOption(options.key),
    linkTime: parseLinkTime(options['link-time']),
    timeout: readTimeout(options.timeout),
  });
}

export default defineCommand({
  operands: 'BOARD [FAULT...]',
  options: OPTIONS,
  async run({ operands, options, print }): Promise<void> {
    const report = await drill(operands, options);
    print(report, formatReport(report));
    if (!report.passed) process.exitCode = 1;
  },
});
