/** What is measured. `start` puts it between vtnet0 and vtnet1, and resolves to what takes it away again. */
import { CABLED } from '../../../support/lab/lab.ts';

export const SOURCE = '10.1.0.2';
export const SINK = '10.2.0.2';
const ADDRESSES = { inside: '10.1.0.1/24', outside: '10.2.0.1/24' };
const NAMES = Object.values(CABLED);
const IFCONFIG = '/sbin/ifconfig';
const NO_OFFLOADS = ['-rxcsum', '-txcsum', '-rxcsum6', '-txcsum6', '-tso', '-lro'];

export const LAB_FIELDS = {
  drivers: ['if_bridge', 'ipfw', 'ipfw_nat', 'ipdivert'],
  programs: [IFCONFIG, '/sbin/sysctl', '/sbin/ipfw'],
  // The firewall stays out of the path of all that does not use it.
  tunables: {
    'net.inet.ip.fw.default_to_accept': '1',
    'net.inet.ip.fw.enable': '0',
    'net.inet6.ip6.fw.enable': '0',
    // By default netmap takes 320 MiB.
    'dev.netmap.buf_num': '8192',
  },
};

export async function prepare(lab) {
  for (const name of NAMES) await lab.run(IFCONFIG, name, ...NO_OFFLOADS, 'up');
  await lab.run('/sbin/sysctl', 'net.bpf.maxbufsize=1048576');
}

/** Under emulation, V8 needs this long to compile a packet loop. */
const COMPILING_MS = 20_000;

const application = (name, settings) => ({
  warmUp: COMPILING_MS,
  async start(lab) {
    const app = await lab.startApp(name, settings);
    return () => app.stop();
  },
});

const onMbufs = ({ warmUp, start }) => ({
  warmUp,
  async start(lab) {
    await lab.run('/sbin/sysctl', 'hw.nettap.native=0');
    const stop = await start(lab);
    await lab.run('/sbin/sysctl', 'hw.nettap.native=1');
    return stop;
  },
});

const program =
  (name, ...args) =>
  async (lab) => {
    const running = lab.start([await lab.install(name, `test/bench/packets/freebsd/${name}.c`), ...args]);
    await running.until(/ready/);
    return () => running.stop();
  };

async function ifBridge(lab) {
  await lab.run(IFCONFIG, 'bridge0', 'create', ...NAMES.flatMap((name) => ['addm', name]), 'up');
  return () => lab.run(IFCONFIG, 'bridge0', 'destroy');
}

async function netmap(lab) {
  const promiscuous = (word) => Promise.all(NAMES.map((name) => lab.run(IFCONFIG, name, word)));
  await promiscuous('promisc');
  const stop = await program('netmap', ...NAMES)(lab);
  return () => stop().then(() => promiscuous('-promisc'));
}

/** Kernel forwarding, with these firewall commands and a program beside it. */
const forwarding = (rules, helper) => async (lab) => {
  const set = (on) =>
    lab.run('/sbin/sysctl', `net.inet.ip.forwarding=${on}`, `net.inet.ip.fw.enable=${rules ? on : 0}`);
  for (const [role, name] of Object.entries(CABLED)) await lab.run(IFCONFIG, name, 'inet', ADDRESSES[role]);
  for (const rule of rules ?? []) await lab.run('/sbin/ipfw', '-q', ...rule.split(' '));
  await set(1);
  const stop = await helper?.(lab);
  return async () => {
    await stop?.();
    await set(0);
    await lab.run('/sbin/ipfw', '-q', 'flush');
    for (const name of NAMES) await lab.run(IFCONFIG, name, 'inet', '-alias');
  };
};

const interfaces = { inside: { addresses: [ADDRESSES.inside] }, outside: { addresses: [ADDRESSES.outside] } };

export const SUBJECTS = {
  bridge: application('bridge'),
  'bridge-mbuf': onMbufs(application('bridge')),
  'c-bridge': { start: program('nettap', ...NAMES) },
  if_bridge: { start: ifBridge },
  netmap: { start: netmap },
  bpf: { start: program('bpf', ...NAMES) },
  netcounter: application('netcounter', { users: { [SOURCE]: 'subscriber' } }),
  router: { routes: true, ...application('router', { interfaces }) },
  forwarding: { routes: true, start: forwarding() },
  divert: {
    routes: true,
    start: forwarding(['add divert 2000 ip from any to any in recv vtnet0'], program('divert')),
  },
  nat: { routes: true, ...application('nat', { interfaces }) },
  'ipfw-nat': {
    routes: true,
    start: forwarding(['nat 1 config if vtnet1', 'add nat 1 ip from any to any via vtnet1']),
  },
};

/** Each subject, and the peer that it is compared with. */
export const PAIRS = [
  ['bridge', 'netmap'],
  ['bridge', 'if_bridge'],
  ['bridge', 'bpf'],
  ['netcounter', 'forwarding'],
  ['netcounter', 'bridge'],
  ['router', 'forwarding'],
  ['nat', 'ipfw-nat'],
];
