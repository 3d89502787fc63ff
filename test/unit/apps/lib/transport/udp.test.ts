import assert from 'node:assert/strict';
import { test } from 'node:test';
import { udp } from '../../../../support/frames.ts';
import { seeded } from '../../../../support/random.ts';
import { macOf, SERVER, SERVER6, startStack, Wire } from '../../../../support/transport/wire.ts';

const MACS = { fromMac: macOf(1), toMac: macOf(2), toPort: 7 };
const ENDS = [
  { ...MACS, from: '192.0.2.1', to: '192.0.2.2' },
  { ...MACS, from: '2001:db8::1', to: '2001:db8::2' },
];

async function receiver() {
  const host = await startStack(2);
  const heard = [];
  const socket = host.udp.bind(7, { message: (data) => heard.push(`${data}`) });
  return Object.assign(host, { heard, socket });
}

test('datagrams of any size cross in both versions, and a closed port is reported', async () => {
  const wire = await Wire.connect();
  const echo = wire.server.udp.bind(7, { message: (data, from) => echo.send(data, from) });
  const heard = [];
  const socket = wire.client.udp.bind(0, {
    message: (data) => heard.push(Buffer.from(data)),
    error: (kind, { port }) => heard.push(`${kind} ${port}`),
  });
  const exchange = (data, address) => {
    socket.send(data, { address, port: 7 });
    wire.run(20);
    return heard.splice(0);
  };
  for (const address of [SERVER, SERVER6]) {
    for (const data of [0, 1, 1472, 1473, 30_000].map(seeded(1).bytes)) {
      assert.deepEqual(exchange(data, address), [data]);
    }
    assert.deepEqual(exchange(Buffer.alloc(65_536), address), []);
  }
  assert.equal(wire.client.counters.udp_drop_unsendable, 2);
  assert.throws(() => wire.server.udp.bind(7, {}), /not free/);
  echo.close();
  assert.deepEqual(exchange(Buffer.alloc(1), SERVER6), ['refused 7']);
});

test('only IPv4 may leave the checksum out', async () => {
  const host = await receiver();
  for (const ends of ENDS) {
    const frame = udp({ ...ends, payload: ends.from });
    frame.writeUInt16BE(0, frame.length - ends.from.length - 2);
    host.inject('lan', frame);
  }
  assert.deepEqual([host.heard, host.counters.udp_drop_malformed], [['192.0.2.1'], 1]);
});

test('damaged datagrams are dropped, and no buffer is kept', async () => {
  const host = await receiver();
  const random = seeded(2);
  for (let round = 0; round < 10_000; round++) {
    host.inject('lan', random.damage(udp({ ...random.pick(ENDS), payload: 'a short message' })));
  }
  // A checksum of 16 bits misses some changes of several bytes.
  assert(host.heard.filter((text) => text !== 'a short message').length < 20);
  assert(host.counters.udp_drop_malformed > 1000);
  host.advance(120_000);
  assert.equal(host.held, 0);
});
