import assert from 'node:assert/strict';
import { test } from 'node:test';
import { setImmediate as turn } from 'node:timers/promises';
import manifest from '../../../../apps/host/app.json' with { type: 'json' };
import host from '../../../../apps/host/main.ts';
import { validateSettings } from '../../../../apps/lib/config/settings.ts';
import { Harness } from '../../../../apps/lib/harness.ts';
import { udp } from '../../../support/frames.ts';
import { macOf, SERVER, startStack, Talker, Wire } from '../../../support/transport/wire.ts';

async function hostAndClient(given = {}) {
  const interfaces = { lan: { addresses: ['192.0.2.2/24'] } };
  const { settings } = validateSettings(manifest.settings, { interfaces, ...given });
  const server = await Harness.start(host, { settings, ports: ['lan'], macs: { lan: macOf(2) } });
  return Object.assign(new Wire(), { server, client: await startStack(1) });
}

/** Sends all the requests at once, and closes its side. */
async function ask(wire, paths, port = 80) {
  const requests = paths.map((path) => `GET ${path} HTTP/1.1\r\nhost: a\r\n\r\n`).join('');
  const talker = new Talker(Buffer.from(requests)).attach(wire.client.tcp.connect({ address: SERVER, port }));
  while (!talker.closed) {
    wire.run(1);
    await turn();
  }
  return { failure: talker.failure, statuses: `${talker.heard}`.match(/(?<=HTTP\/1.1 )\d+/g) ?? [] };
}

test('pipelined requests are answered in order, up to a limit', async () => {
  const wire = await hostAndClient();
  const inOrder = { failure: undefined, statuses: ['200', '404', '200'] };
  assert.deepEqual(await ask(wire, ['/bytes/300000', '/none', '/']), inOrder);
  assert.equal((await ask(wire, Array(32).fill('/'))).statuses.length, 32);
  assert.equal((await ask(wire, Array(500).fill('/bytes/1000000'))).failure, 'reset');
});

test('diagnostics and echo can be turned off', async () => {
  const wire = await hostAndClient({ echo: false, http: { port: 8080, diagnostics: false } });
  assert.deepEqual((await ask(wire, ['/bytes/1', '/'], 8080)).statuses, ['404', '200']);
  assert.equal((await ask(wire, [], 7)).failure, 'refused');
  await assert.rejects(hostAndClient({ http: { port: 7 } }), /http.port: echo has port 7/);
});

test('UDP echo ignores broadcasts and other services', async () => {
  const { server } = await hostAndClient();
  const datagram = { toMac: macOf(2), from: '192.0.2.1', to: '192.0.2.2', toPort: 7 };
  server.take('lan');
  for (const fields of [{ fromPort: 7 }, { to: '192.0.2.255' }])
    server.inject('lan', udp({ ...datagram, ...fields }));
  assert.deepEqual([server.take('lan'), server.counters.echo_drop_loop], [[], 2]);
});
