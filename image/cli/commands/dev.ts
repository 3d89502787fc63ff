import { createInterface } from 'node:readline';
import type { LinuxAddon } from '../../../apps/lib/linux/addon.ts';
import { loadAddon } from '../../../apps/lib/runtime/addon.ts';
import { loadApplication } from '../../build/1-board/application.ts';
import { buildAddon } from '../../build/3-compile/addon.ts';
import { Failure } from '../../core/errors.ts';
import { note } from '../../core/progress.ts';
import { table } from '../../core/text.ts';
import { counterTable } from '../../lab/app/counters.ts';
import { dataDirectory, MTU_OPTION, parseMtu } from '../../lab/app/options.ts';
import { SETTINGS_OPTIONS } from '../../lab/app/settings.ts';
import { Neighbours } from '../../lab/dev/neighbours.ts';
import { choosePorts } from '../../lab/dev/ports.ts';
import { Reloader } from '../../lab/dev/reload.ts';
import { Sources } from '../../lab/dev/sources.ts';
import { defineCommand } from '../command.ts';

export default defineCommand({
  operands: 'APP',
  options: {
    port: {
      type: 'string',
      multiple: true,
      value: 'ROLE[=INTERFACE]',
      help: 'Tap an interface. With none, the port leads to a new network namespace (default: inside, outside)',
    },
    ...SETTINGS_OPTIONS,
    mtu: MTU_OPTION,
    force: { type: 'boolean', help: 'Tap an interface even if it has an address' },
  },
  async run({ operands: [name], options }): Promise<void> {
    const application = loadApplication(name);
    const choices = choosePorts(options.port ?? ['inside', 'outside'], options.force ?? false);
    const mtu = parseMtu(options.mtu);
    const sources = new Sources(name, options);
    const first = await sources.read();
    if (process.getuid?.() !== 0) {
      throw new Failure('Only root may tap interfaces.', 'Use sudo, or nettap replay, which needs no root.');
    }
    const addon = (await buildAddon()).path;

    const interruption = new AbortController();
    for (const signal of ['SIGINT', 'SIGTERM', 'SIGHUP']) process.on(signal, () => interruption.abort());
    const neighbours = new Neighbours(loadAddon(addon) as LinuxAddon);
    const ports: Record<string, string> = {};
    const rows = choices.map(({ role, name: local }, place) => {
      // The neighbours of a router or host need addresses that suit its settings.
      const bridged = application.modes.includes('bridge');
      const addresses = bridged ? [`192.0.2.${place + 1}/24`, `2001:db8::${place + 1}/64`] : [];
      const neighbour = local === undefined ? neighbours.add(role, mtu, addresses) : undefined;
      ports[role] = local ?? neighbour?.interface ?? '';
      const farEnd = neighbour ? [`leads to eth0 in the namespace ${neighbour.namespace}`, ...addresses] : [];
      return [role, ports[role], ...farEnd];
    });
    note(table(rows));

    const reloader = new Reloader(
      application.name,
      {
        addon,
        ports,
        mtu,
        dataDirectory: dataDirectory(options.data),
      },
      'json' in options ? 'json' : 'inherit',
    );
    const showCounters = (): void => note(counterTable(reloader.counters) || 'Every counter is 0.');
    using keys = process.stdin.isTTY ? createInterface(process.stdin).on('line', showCounters) : undefined;
    if (keys) note('Enter shows the counters. Ctrl-C stops.');
    await reloader.run(first, sources, interruption.signal);
    showCounters();
  },
});
