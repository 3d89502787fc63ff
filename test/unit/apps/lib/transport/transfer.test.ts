import assert from 'node:assert/strict';
import { test } from 'node:test';
import { Reno } from '../../../../../apps/lib/tcp/index.ts';
import { icmp, internetChecksum, words } from '../../../../support/frames.ts';
import { seeded } from '../../../../support/random.ts';
import { converse, macOf, SERVER, SERVER6, Wire } from '../../../../support/transport/wire.ts';

const NOTHING = Buffer.alloc(0);
const TCP = 34;
const MEGABYTE = seeded(1).bytes(1_000_000);

function assertIntact({ client, server }, up, down) {
  assert.deepEqual([client.failure, server.failure], [undefined, undefined]);
  assert(server.heard.equals(up), `the server heard ${server.heard.length} of ${up.length} bytes`);
  assert(client.heard.equals(down), `the client heard ${client.heard.length} of ${down.length} bytes`);
}

/** Blanks the options of a SYN after its MSS, as an old peer would have none. */
function withoutOptions(frame) {
  if (!(frame[TCP + 13] & 2)) return frame;
  const copy = Buffer.from(frame).fill(1, TCP + 24);
  copy.writeUInt16BE(0, TCP + 16);
  const covered = [copy.subarray(26, TCP), words(6, copy.length - TCP), copy.subarray(TCP)];
  copy.writeUInt16BE(internetChecksum(Buffer.concat(covered)), TCP + 16);
  return copy;
}

test('both directions arrive intact through loss, reordering, copies and damage', async () => {
  for (let seed = 0; seed < 60; seed++) {
    const random = seeded(seed);
    const wire = await Wire.connect({ buffer: random.pick([4096, 20_000, 131_072]), idleTimeout: 600_000 });
    const [percent, old] = [random.pick([0, 2, 8]), seed % 4 === 0];
    const happens = () => random.below(100) < percent;
    wire.delay = random.between(1, 20);
    wire.carry = (sent) => {
      const frame = old ? withoutOptions(sent) : sent;
      const copies = [frame, ...(happens() ? [frame] : [])].filter(() => !happens());
      // One changed byte is damage that a checksum always finds.
      if (happens()) copies.push(Buffer.from(frame).fill(~frame.at(-1) & 255, frame.length - 1));
      return copies.map((copy) => [copy, happens() ? random.below(30) : 0]);
    };
    const [up, down] = [0, 1].map(() => MEGABYTE.subarray(0, random.pick([0, 1, 1460, 2920, 150_000])));
    const talk = converse(wire, up, down, seed % 4 === 1 ? SERVER6 : SERVER);
    wire.until(talk.done);
    assertIntact(talk, up, down);
    assert.deepEqual([wire.client.tcp.open, wire.server.tcp.open, wire.client.held], [0, 0, 0]);
  }
});

test('a scaled window carries more than 64 KiB a round trip, and an unscaled one does not', async () => {
  const data = Buffer.concat(Array(8).fill(MEGABYTE));
  const roundTrips = async (change) => {
    const wire = await Wire.connect({ buffer: 1 << 20 });
    wire.carry = (frame) => [[change(frame), 0]];
    const talk = converse(wire, data, NOTHING);
    const time = wire.until(talk.done);
    assertIntact(talk, data, NOTHING);
    assert.equal(wire.client.counters.tcp_retransmissions, 0);
    return time / (2 * wire.delay);
  };
  assert((await roundTrips((frame) => frame)) < 25);
  assert((await roundTrips(withoutOptions)) > data.length / 65_535);
});

test('the window starts at ten segments, doubles each round trip, and halves at a loss', async () => {
  let reno;
  const wire = await Wire.connect({ buffer: 1 << 20, congestion: (mss) => (reno = new Reno(mss)) }, {});
  const bursts = new Map();
  let lose = 0;
  wire.carry = (frame) => {
    if (frame.length < 1000) return [[frame, 0]];
    bursts.set(wire.time, (bursts.get(wire.time) ?? 0) + 1);
    return lose-- > 0 ? [] : [[frame, 0]];
  };
  converse(wire, MEGABYTE, NOTHING);
  wire.run(25);
  assert.deepEqual([...bursts.values()], [10, 20]);
  lose = 1;
  wire.run(10);
  const before = reno.window;
  wire.run(10);
  assert.equal(reno.window, before / 2);
  assert.equal(wire.client.counters.tcp_retransmissions, 1);
});

for (const [kind, change] of Object.entries({ with: (frame) => frame, without: withoutOptions })) {
  test(`three losses in a window are repaired with no time-out, ${kind} SACK`, async () => {
    const wire = await Wire.connect();
    let count = 0;
    wire.carry = (frame) =>
      frame.length > 1000 && [40, 43, 50].includes(++count) ? [] : [[change(frame), 0]];
    const data = MEGABYTE.subarray(0, 150_000);
    const talk = converse(wire, data, NOTHING);
    assert(wire.until(talk.done) < 200);
    assertIntact(talk, data, NOTHING);
    assert.equal(wire.client.counters.tcp_retransmissions, 3);
  });
}

test('a silent peer is tried at doubling intervals, then given up', async () => {
  const wire = await Wire.connect({ idleTimeout: 600_000 });
  const { client } = converse(wire);
  wire.run(20);
  const times = [];
  wire.carry = () => times.push(wire.time) && [];
  client.connection.write(Buffer.from('hello'));
  wire.until(() => client.closed);
  assert.equal(client.failure, 'timeout');
  const gaps = times.slice(2, 8).map((time, at) => time - times[at + 1]);
  assert.deepEqual(gaps, [200, 400, 800, 1600, 3200, 6400]);
});

test('a reader that pauses holds the sender back, even when the reopening is lost', async () => {
  const wire = await Wire.connect({ buffer: 20_000 });
  const talk = converse(wire, undefined, NOTHING);
  wire.until(() => talk.server.connection);
  talk.server.connection.pause();
  assert.equal(talk.client.connection.write(MEGABYTE), false);
  talk.client.connection.end();
  wire.run(5000);
  assert.equal(talk.server.heard.length, 0);
  talk.server.connection.resume();
  assert.equal(talk.server.heard.length, 20_000);
  assert.equal(wire.server.take('lan').length, 1);
  wire.until(talk.done);
  assertIntact(talk, MEGABYTE, NOTHING);
});

test('"fragmentation needed" makes the segments smaller at once', async () => {
  const wire = await Wire.connect();
  const macs = { fromMac: macOf(9), toMac: macOf(1) };
  wire.carry = (frame, from) => {
    if (frame.length <= 1014) return [[frame, 0]];
    const report = { icmpType: 3, code: 4, echoId: 0, sequence: 1000, payload: frame.subarray(14, 42) };
    from.inject('lan', icmp({ ...macs, ...report, from: '192.0.2.9', to: '192.0.2.1' }));
    return [];
  };
  const data = MEGABYTE.subarray(0, 100_000);
  const talk = converse(wire, data, NOTHING);
  assert(wire.until(talk.done) < 150);
  assertIntact(talk, data, NOTHING);
});
