import assert from 'node:assert/strict';
import { test } from 'node:test';
import { loadBoard } from '../../../../image/build/1-board/load.ts';
import { writeBoard } from '../../../support/boards.ts';
import { temporaryDirectory } from '../../../support/cli.ts';
import { start } from '../../../support/routing/rig.ts';

const inside = (addresses, mtu) => ({
  interfaces: { inside: { addresses, mtu }, outside: { addresses: ['192.0.2.1/24'] } },
});
const service = { address: '192.0.2.1', port: 80, servers: [{ address: '192.168.1.2' }] };
const tunnel = {
  mode: 'transport',
  local: '192.0.2.1',
  peer: '192.0.2.2',
  spi: { inbound: 256, outbound: 257 },
};
const key = (byte, length = 20) => ({ encryption: byte.repeat(length) });

for (const [name, settings, message] of [
  ['router', inside(['192.168.1.1']), /must be an address with a prefix length/],
  [
    'router',
    { interfaces: { wan: { addresses: ['10.0.0.1/8'] } } },
    /interfaces\.wan: the tapped ports are inside, outside/,
  ],
  ['router', inside(['192.0.2.2/24']), /this network is on the port "inside" too/],
  ['router', inside(['192.168.1.255/24']), /cannot be the address of an interface/],
  ['router', inside(['2001:db8::1/64'], 1000), /IPv6 needs at least 1280/],
  ['router', inside(['192.168.1.1/24'], 9000), /the board's MTU is only 1500/],
  [
    'router',
    { routes: [{ to: '0.0.0.0/0', via: '10.0.0.1' }] },
    /routes\.0\.via: 10\.0\.0\.1 is no neighbour/,
  ],
  ['router', { routes: [{ to: '::/0', via: '192.0.2.9' }] }, /different IP versions/],
  ['router', { routes: [{ to: '::/0', via: 'fe80::1' }] }, /needs a "port"/],
  [
    'router',
    { routes: [{ to: '192.0.2.0/24', via: '192.168.1.9' }] },
    /there is a route to 192\.0\.2\.0\/24 already/,
  ],
  ['router', { neighbours: { '192.0.2.1': '02:00:00:00:00:01' } }, /is the appliance's own/],
  ['nat', { timeouts: { udp: '30s' } }, /timeouts\.udp: programs count on at least 2m/],
  ['nat', { forwards: [{ protocol: 'tcp', port: 22, to: '192.0.2.9' }] }, /is no host inside/],
  [
    'lsnat',
    { services: { web: { ...service, address: '192.0.2.9' } } },
    /must be an address of an interface/,
  ],
  ['lsnat', { services: { web: service, www: service } }, /"web" has this address and port too/],
  ['lsnat', { services: { web: { ...service, health: { path: '/\r\nX: y' } } } }, /a path in ASCII/],
  [
    'ipsec',
    { tunnels: { a: tunnel }, keys: { a: { inbound: key('11'), outbound: key('22') } } },
    /is a secret, and an image holds none/,
  ],
  ['ipsec', { tunnels: { a: tunnel, b: tunnel } }, /"a" has this SPI too/],
  ['ipsec', { tunnels: { a: { ...tunnel, mode: 'tunnel' } } }, /tunnel mode needs this list/],
  ['ipsec', { tunnels: { a: { ...tunnel, peer: '203.0.113.1' } } }, /there is no route/],
]) {
  test(`a board with ${name} is refused: ${message.source}`, async () => {
    const board = writeBoard({ extends: 'qemu-linux', mode: 'router', app: { name, settings } });
    await assert.rejects(
      loadBoard(board),
      (error) => /board\.json:\d+:\d+/.test(error.message) && message.test(error.message),
    );
  });
}

for (const [name, mode, fields, message] of [
  ...['router', 'nat', 'lsnat', 'ipsec'].map((name) => [
    name,
    'router',
    { instances: 2 },
    /set app.instances to 1/,
  ]),
  ['host', 'host', { instances: 2 }, /set app.instances to 1/],
  ['shaper', 'bridge', { instances: 2 }, /set app.instances to 1/],
  [
    'shaper',
    'bridge',
    { settings: { report: { port: 9000 } } },
    /report.port: the management API has port 9000/,
  ],
  [
    'capture',
    'bridge',
    { settings: { filter: { hosts: ['10.0.0.300'] } } },
    /hosts.0: "10.0.0.300" is not an IPv4/,
  ],
  [
    'capture',
    'bridge',
    { settings: { filter: { hosts: ['::1', '10.0.0.0/33'] } } },
    /hosts.1: .* from 0 to 32/,
  ],
  ['router', 'router', { settings: { routes: [{ to: '::/0', via: 'fe80::1%igb0' }] } }, /routes.0.via/],
]) {
  test(`what would stop ${name} at its start is found in the board: ${message.source}`, async () => {
    const board = {
      extends: 'qemu-freebsd',
      cores: 2,
      mode,
      management: { port: 9000 },
      app: { name, ...fields },
    };
    await assert.rejects(
      loadBoard(writeBoard(board)),
      (error) => /board\.json:\d+:\d+/.test(error.message) && message.test(error.message),
    );
  });
}

test('a router cannot use bypass, and is told why', async () => {
  const board = writeBoard({
    extends: 'qemu-linux',
    mode: 'router',
    app: { name: 'nat' },
    bypass: { onFailure: 'bypass' },
  });
  await assert.rejects(loadBoard(board), /a router cannot use bypass: .* would join separate networks/);
});

for (const [keys, message] of [
  [{}, /there are none for the tunnel "a"/],
  [
    { a: { inbound: key('ab'), outbound: key('cd', 16) } },
    /aes-gcm needs 40 or 56 or 72 digits, and there are 32/,
  ],
  [
    { a: { inbound: key('ab'), outbound: { encryption: `${'AB'.repeat(16)}01020304` } } },
    /each needs its own/,
  ],
  [{ a: { inbound: key('ab'), outbound: key('cdz') } }, /bytes in hexadecimal/],
  [{ a: { inbound: key('ab'), outbound: 'cd'.repeat(20) } }, /must be an object/],
]) {
  test(`keys are refused, and not shown: ${message.source}`, async () => {
    const started = start('ipsec', { tunnels: { a: tunnel }, keys }, { dataDirectory: temporaryDirectory() });
    await assert.rejects(
      started,
      (error) => message.test(error.message) && !/abab|cdcd|cdzc/i.test(error.message),
    );
  });
}
