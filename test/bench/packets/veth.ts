/** The bridge over veth on this host, beside the same bridge in C. docs/reference/performance-linux.md has the method. */
import { once } from 'node:events';
import { availableParallelism } from 'node:os';
import { join } from 'node:path';
import { execa } from 'execa';
import { table } from '../../../image/core/text.ts';
import { runApp } from '../../support/host-app.ts';
import { Namespace, skipWithoutRoot, veth } from '../../support/namespace.ts';
import { pin } from '../support.ts';
import { buildBenchAddon } from './host/addon.ts';

const CORES = { generator: 0, bridge: 1 };
/** Sizes include the frame check sequence, which veth does not carry. `receiver` is whose core takes frames in. */
const CASES = [
  ...[64, 128, 256, 512, 1024, 1518].map((size) => ({ size, receiver: 'bridge' })),
  { size: 64, receiver: 'generator' },
];

/** Gives a process one core, on which no ordinary process then interrupts its main thread. */
async function dedicate(pid, core) {
  await pin(pid, core);
  const { failed } = await execa('chrt', ['--fifo', '--pid', '1', String(pid)], { reject: false });
  if (failed) console.error('Real-time priority was refused, so other processes may cause losses.');
}

/** Runs a script of host/ on a core, once it has said on standard error that it is set up. */
async function start(namespace, core, script, args) {
  const child = namespace.start(process.execPath, [join(import.meta.dirname, 'host', script), ...args]);
  await once(child.stderr, 'data');
  await dedicate(child.pid, core);
  return { child };
}

/** Returns the bridge's ports. */
async function cable(namespace, path) {
  const ports = { inside: `${path}-in`, outside: `${path}-out` };
  await veth({ namespace, name: `${path}-from` }, { namespace, name: ports.inside });
  await veth({ namespace, name: `${path}-to` }, { namespace, name: ports.outside });
  return ports;
}

/** Each case with its results for `c`, `ts` and `wire`, which is a veth pair with no bridge in it. */
export async function measure() {
  const addon = await buildBenchAddon();
  using namespace = await Namespace.create('bench');
  await veth({ namespace, name: 'wire-from' }, { namespace, name: 'wire-to' });
  const [cPorts, ports] = [await cable(namespace, 'c'), await cable(namespace, 'ts')];
  await start(namespace, CORES.bridge, 'c-bridge.ts', [addon, cPorts.inside, cPorts.outside]);
  await using app = await runApp({ namespace, app: 'bridge', ports });
  await dedicate(app.child.pid, CORES.bridge);
  const steering = [cPorts, ports].map(({ inside }) => `/sys/class/net/${inside}/queues/rx-0/rps_cpus`);

  const results = [];
  for (const { size, receiver } of CASES) {
    await namespace.run('tee', steering, { input: receiver === 'bridge' ? String(1 << CORES.bridge) : '0' });
    const args = [addon, String(size), 'wire', 'c', 'ts'];
    const { failed, stdout, stderr } = await (await start(namespace, CORES.generator, 'over-veth.ts', args))
      .child;
    if (failed) throw new Error(stderr);
    results.push({ size, receiver, ...JSON.parse(stdout) });
  }
  return results;
}

function throughputRow({ size, receiver, wire, c, ts }) {
  const rates = [wire.lossFree, c.lossFree, ts.lossFree];
  const thousands = rates.map((rate) => String(Math.round(rate / 1000)));
  return [String(size), receiver, ...thousands, (ts.lossFree / c.lossFree).toFixed(2)];
}

function latencyRow({ size, receiver, c, ts }) {
  const cell = (times) => times.map((time) => time.toFixed(0)).join(' / ');
  const cells = (load) => [cell(c[load]), cell(ts[load]), (ts[load][0] / c[load][0]).toFixed(2)];
  return [String(size), receiver, ...cells('light'), ...cells('loaded')];
}

export async function run(): Promise<void> {
  const obstacle = skipWithoutRoot() || (availableParallelism() < 2 && 'it needs two cores');
  if (obstacle) return console.log(`The benchmark over veth was not run: ${obstacle}.`);
  const results = await measure();
  const show = (title, columns, row) => {
    console.log(`${title}\n${table([['Bytes', 'Receiving core', ...columns], ...results.map(row)], '  ')}`);
  };
  show(
    'Loss-free throughput over veth, natively on this host, in Kpps',
    ['No bridge', 'C', 'TypeScript', 'Ratio'],
    throughputRow,
  );
  show(
    'Latency over veth in microseconds, median / 99th percentile',
    ['From sleep: C', 'TypeScript', 'Ratio', 'At half load: C', 'TypeScript', 'Ratio'],
    latencyRow,
  );
}
