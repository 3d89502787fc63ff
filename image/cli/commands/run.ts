import { BadInput } from '../../core/errors.ts';
import { note } from '../../core/progress.ts';
import { table } from '../../core/text.ts';
import { UNIT_OPTIONS } from '../../fleet/flash/unit.ts';
import { exposeCable } from '../../lab/run/expose.ts';
import { checkBoard, prepareMachine } from '../../lab/run/run.ts';
import { defineCommand } from '../command.ts';
import { requireProjectBoard } from '../project/default-board.ts';

const PORTS = { least: 1, most: 65_500 };

function parsePort(text: string | undefined): number | undefined {
  if (text === undefined) return undefined;
  if (/^\d+$/.test(text) && Number(text) >= PORTS.least && Number(text) <= PORTS.most) return Number(text);
  throw new BadInput(`--port must be a number from ${PORTS.least} to ${PORTS.most}, not "${text}".`);
}

export default defineCommand({
  operands: '[BOARD]',
  options: {
    check: { type: 'boolean', help: 'Wait for a healthy application, pass traffic through it, and exit' },
    app: { type: 'string', value: 'NAME|PATH', help: "Use this application in place of the board's" },
    out: { type: 'string', value: 'DIR', default: 'out', help: 'Build into DIR/BOARD' },
    'image-version': { type: 'string', value: 'V', help: 'The version of the image' },
    key: { type: 'string', value: 'FILE', help: 'Sign update.tar with this private key' },
    locked: { type: 'boolean', help: 'Refuse any input that differs from nettap.lock' },
    port: {
      type: 'string',
      value: 'N',
      help: 'Put the management port at 127.0.0.1:N and the cables after it',
    },
    ...UNIT_OPTIONS,
  },
  async run({ operands: [name = requireProjectBoard()], options, print }): Promise<void> {
    const port = parsePort(options.port);
    const run = { ...options, version: options['image-version'], keyFile: options.key, managementPort: port };
    if (options.check) {
      const verdict = await checkBoard(name, run);
      return print(verdict, `${verdict.board} is healthy and runs ${verdict.app}. ${verdict.result}`);
    }

    await using machine = (await prepareMachine(name, run)).machine;
    const places: Record<string, string> = machine.management
      ? { management: `http://${machine.management}` }
      : {};
    for (const [index, cable] of Object.values(machine.cables).entries()) {
      const socket = await exposeCable(cable, port ? port + 1 + index : 0);
      places[cable.role] = `udp://127.0.0.1:${socket.address().port}`;
    }
    print(places, table(Object.entries(places)));
    note('The console follows. Ctrl-C cuts the power.');
    machine.console.on('line', (line) => note(line));
    machine.powerOn();
    const interrupted = await new Promise<boolean>((resolve) => {
      machine.once('off', () => resolve(false));
      for (const signal of ['SIGINT', 'SIGTERM']) process.on(signal, () => resolve(true));
    });
    if (!interrupted) throw machine.failure(`QEMU has ended. ${machine.complaints}`.trim());
  },
});
