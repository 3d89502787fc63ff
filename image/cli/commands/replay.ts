import { parseMac } from '../../../apps/lib/addresses.ts';
import type { SimulatedPortOptions } from '../../../apps/lib/runtime/simulation.ts';
import { parseDuration } from '../../../apps/lib/units.ts';
import { loadApplication } from '../../build/1-board/application.ts';
import { BadInput, Failure } from '../../core/errors.ts';
import { note } from '../../core/progress.ts';
import { counterTable } from '../../lab/app/counters.ts';
import { importApplication } from '../../lab/app/load.ts';
import { checkRoles, dataDirectory, MTU_OPTION, parseMtu, parseOption } from '../../lab/app/options.ts';
import { readSettings, SETTINGS_OPTIONS, splitAssignment } from '../../lab/app/settings.ts';
import { Arrival, portNumber } from '../../lab/replay/arrival.ts';
import { outputNames } from '../../lab/replay/output.ts';
import { plural, replay, type Summary } from '../../lab/replay/replay.ts';
import { defineCommand } from '../command.ts';

const GATHER_CHARACTERS = 65_536;

function portsOf(roles: string[], macs: string[]): SimulatedPortOptions[] {
  const ports: SimulatedPortOptions[] = roles.map((role) => ({ role }));
  for (const text of macs) {
    const [role, mac] = splitAssignment('--mac', text, 'inside=02:00:00:00:00:01');
    ports[portNumber(roles, role, '--mac')].mac = parseOption('--mac', parseMac, mac);
  }
  return ports;
}

/** Lines for standard output, gathered because an application may emit millions. All else goes to standard error. */
function jsonLines(): { emit(record: object): void; flush(): void; drain(then: () => void): void } {
  const write = process.stdout.write.bind(process.stdout);
  process.stdout.write = process.stderr.write.bind(process.stderr);
  let text = '';
  const flush = (): void => {
    if (text) write(text);
    text = '';
  };
  const emit = (record: object): void => {
    if (!text) setImmediate(flush);
    text += `${JSON.stringify(record)}\n`;
    if (text.length > GATHER_CHARACTERS) flush();
  };
  return { emit, flush, drain: (then) => void write('', then) };
}

function describe({ frames, start, seconds, counters }: Summary): string {
  const span = start ? ` over ${seconds} s from ${start}` : '';
  return `Replayed ${plural(frames, 'frame')}${span}.\n${counterTable(counters)}`.trimEnd();
}

/** The application's own mistake, with as much of the stack as is its own. */
function blame(name: string, error: unknown): unknown {
  if (error instanceof Failure || (error instanceof Error && 'syscall' in error)) return error;
  const lines = String((error as Error)?.stack ?? error).split('\n');
  const own = lines.filter((line) => !/^\s+at .*(node:|\/image\/(lab|cli)\/|\/build\.ts)/.test(line));
  return new Failure(`${name} failed: ${own.join('\n')}`);
}

export default defineCommand({
  operands: 'APP CAPTURE',
  options: {
    ...SETTINGS_OPTIONS,
    write: {
      type: 'string',
      short: 'w',
      multiple: true,
      value: '[ROLE=]FILE',
      help: 'Write what the application sent, as pcapng or, for FILE.pcap, pcap',
    },
    from: {
      type: 'string',
      multiple: true,
      value: '[WHAT=]ROLE',
      help: 'The port on which frames arrive. WHAT is a sender (IP, network or MAC) or an interface',
    },
    ports: { type: 'string', value: 'ROLE,...', default: 'inside,outside', help: "The application's ports" },
    mac: { type: 'string', multiple: true, value: 'ROLE=MAC', help: "A port's own address" },
    mtu: MTU_OPTION,
    linger: { type: 'string', value: 'TIME', help: 'Run the clock on for this long after the last frame' },
  },
  async run({ operands: [name, capture], options }): Promise<void> {
    const application = loadApplication(name);
    const roles = checkRoles('--ports', options.ports?.trim().split(/\s*,\s*/) ?? []);
    const { emit, flush, drain } = jsonLines();
    const plan = {
      capture,
      settings: readSettings(application, options),
      ports: portsOf(roles, options.mac ?? []),
      mtu: parseMtu(options.mtu),
      arrival: new Arrival(roles, options.from ?? []),
      outputs: outputNames(options.write ?? [], roles, capture),
      linger:
        options.linger === undefined ? undefined : parseOption('--linger', parseDuration, options.linger),
      environment: { unit: 'replay', dataDirectory: dataDirectory(options.data), emit, log: note },
    };
    try {
      const summary = await replay({ ...plan, app: await importApplication(application) });
      if ('json' in options) emit({ replay: summary });
      flush();
      for (const warning of summary.warnings) note(`Warning: ${warning}`);
      if (!('json' in options)) note(describe(summary));
      if (summary.damage) throw new BadInput(summary.damage, 'The frames before that were replayed.');
    } catch (error) {
      throw blame(application.name, error);
    } finally {
      flush();
      // The application may have left one of Node's timers or sockets open.
      setTimeout(() => drain(() => process.exit())).unref();
    }
  },
});
