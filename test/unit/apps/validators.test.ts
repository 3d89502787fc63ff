/** Settings that an application's schema and its validate.ts accept must let it start. */
import assert from 'node:assert/strict';
import { dirname, join } from 'node:path';
import { test } from 'node:test';
import { compileSchema } from '../../../apps/lib/config/schema.ts';
import { Harness } from '../../../apps/lib/harness.ts';
import { loadApplication } from '../../../image/build/1-board/application.ts';
import { temporaryDirectory } from '../../support/cli.ts';
import { seeded } from '../../support/random.ts';
import { KEYS, SITE } from '../../support/routing/gateway.ts';
import { HOST, NETWORK, PUBLIC } from '../../support/routing/rig.ts';

const terms = { down: '1Mbit', quota: '1GB', afterQuota: '64kbit', promise: { up: '1kbit', delay: '1s' } };
const timeouts = { udp: '5m', tcpOpening: '30s' };
const health = { type: 'http', port: 80, interval: '1s' };
const SAMPLES = {
  router: { ...NETWORK, routes: [{ to: '10.0.0.0/8', via: HOST }, { to: '::/0' }], neighbours: {} },
  nat: { ...NETWORK, timeouts, forwards: [{ protocol: 'tcp', address: PUBLIC, port: 80, to: HOST }] },
  lsnat: {
    ...NETWORK,
    timeouts,
    services: { a: { address: PUBLIC, port: 80, servers: [{ address: HOST }], health } },
  },
  ipsec: { ...NETWORK, tunnels: { site: { ...SITE, replayWindow: 8 } }, keys: { site: KEYS } },
  host: { interfaces: NETWORK.interfaces, http: { port: 80 }, tcp: { idleTimeout: '1m' } },
  shaper: {
    ...{ link: { down: '1Gbit', burst: '1ms' }, saveEvery: '1m', report: { period: '1m' } },
    users: { a: { addresses: [HOST, '::/0'], ...terms }, b: { addresses: ['10.0.0.0/8'] } },
  },
  capture: { filter: { hosts: [HOST, '::/0'], ports: [1] }, fileSize: '1MB', snapLength: 14 },
};
const ADDRESSES = [
  HOST,
  PUBLIC,
  '0.0.0.0',
  '224.0.0.1',
  '10.0.0.300',
  '010.0.0.1',
  '::',
  '::ffff:1.2.3.4',
  'fe80::1%igb0',
  'abc',
];
const ODD_VALUES = [
  [/^[\d.:a-f]+[.:][\da-f]*$/, ADDRESSES],
  [/\/\d+$/, ADDRESSES.flatMap((address) => [0, 24, 32, 64, 129].map((length) => `${address}/${length}`))],
  [/^\d+m?[sm]$/, ['0s', '0.0001s', '1ms', '99999d']],
  [/B$/, ['0MB', '0.0001kB', '99999999TB']],
  [/bit$/, ['0kbit', '0.001kbit', '99999Gbit']],
  [/^\d+$/, [0, 1, 7, 255, 576, 9000, 65_535]],
];

function* leavesOf(parent) {
  for (const [key, value] of Object.entries(parent)) {
    if (typeof value === 'object') yield* leavesOf(value);
    else yield { parent, key, choices: ODD_VALUES.find(([pattern]) => pattern.test(value))?.[1] };
  }
}

for (const [name, sample] of Object.entries(SAMPLES)) {
  test(`${name} starts with any settings that pass its checks`, async () => {
    const { entry, settingsSchema } = loadApplication(name);
    const { default: app } = await import(entry);
    const { default: validate } = await import(join(dirname(entry), 'validate.ts'));
    const problemsOf = compileSchema(settingsSchema, { useDefaults: true });
    const ports = ['inside', 'outside'].map((role) => ({ role, mtu: 1500 }));
    const [random, dataDirectory] = [seeded(1), temporaryDirectory()];
    let started = 0;
    for (let round = 0; round < 80; round++) {
      const settings = structuredClone(sample);
      const { parent, key, choices } = random.pick([...leavesOf(settings)].filter((leaf) => leaf.choices));
      parent[key] = random.pick(choices);
      if (problemsOf(settings).length > 0) continue;
      try {
        validate(settings, ports);
      } catch (error) {
        assert(error.path, `${key} = ${parent[key]} is refused without its place: ${error.message}`);
        continue;
      }
      await (await Harness.start(app, { settings, dataDirectory, buffers: 64 })).stop();
      started++;
    }
    assert(started > 1);
  });
}
