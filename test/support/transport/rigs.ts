/** What the namespace tests and the benchmarks of `host` and `shaper` share. */
import assert from 'node:assert/strict';
import { join } from 'node:path';
import { inline, runApp } from '../host-app.ts';
import { eventually } from '../wait.ts';

export const HOST = { four: '192.0.2.1', six: '2001:db8::1' };
export const HOST_ADDRESSES = [`${HOST.four}/24`, `${HOST.six}/64`];

/** A client on the inside, and a bridge between it and the server's place on the outside. */
export async function clientAndBridge(lossy) {
  const lab = await inline({ inside: ['192.0.2.2/24', '2001:db8::2/64'] });
  const app = lossy ? join(import.meta.dirname, 'lossy.ts') : 'bridge';
  return Object.assign(lab, { bridge: await runApp({ namespace: lab.box, app, ports: lab.ports }) });
}

export function runHost(lab, settings = {}) {
  const interfaces = { lan: { addresses: HOST_ADDRESSES } };
  return runApp({
    namespace: lab.outside,
    app: 'host',
    ports: { lan: 'eth0' },
    settings: { interfaces, ...settings },
  });
}

const SERVER = '10.0.0.100';
const FIRST_PORT = 5200;

/** Users 10.0.0.1 to 10.0.0.`count` on the inside, and an iperf3 server for each on the outside. */
export async function iperfLab(count) {
  const hosts = Array.from({ length: count }, (_, at) => at + 1);
  const lab = await inline({ inside: hosts.map((host) => `10.0.0.${host}/24`), outside: [`${SERVER}/24`] });
  for (const host of hosts) {
    lab.outside.start('iperf3', ['-s', '-J', '-p', `${FIRST_PORT + host}`]);
    await eventually(async () => assert(await lab.outside.listens(FIRST_PORT + host)));
  }
  /** Resolves to iperf3's report. */
  const iperf = async (host, args) => {
    const ends = ['-J', '-c', SERVER, '-p', `${FIRST_PORT + host}`, '-B', `10.0.0.${host}`];
    return JSON.parse((await lab.inside.run('iperf3', [...ends, ...args], { timeout: 120_000 })).stdout);
  };
  return Object.assign(lab, { iperf, server: SERVER });
}
