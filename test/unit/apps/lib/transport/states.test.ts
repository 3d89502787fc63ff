/** Opening, closing and the guards, mostly against segments that the test writes itself. */
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { parseIp } from '../../../../../apps/lib/addresses.ts';
import { parseSegment, positionOf } from '../../../../../apps/lib/tcp/segment.ts';
import { internetChecksum, tcp, words } from '../../../../support/frames.ts';
import { seeded } from '../../../../support/random.ts';
import { converse, macOf, SERVER, startStack, Talker, Wire } from '../../../../support/transport/wire.ts';

const [FIN, SYN, RST, ACK] = [1, 2, 4, 16];
const ENDS = { from: '192.0.2.1', to: '192.0.2.2', fromMac: macOf(1), toMac: macOf(2) };

/** A listener. `send` gives it one segment, and returns its answers. */
async function listener(options) {
  const host = await startStack(2, options);
  const talkers = [];
  host.tcp.listen(80, (connection) => talkers.push(new Talker().attach(connection)));
  const answers = () =>
    host.take('lan').map((frame) => ({
      flags: frame[47] & ~8,
      sequence: frame.readUInt32BE(38),
      acknowledgment: frame.readUInt32BE(42),
    }));
  const send = (fields) => host.inject('lan', tcp({ ...ENDS, ...fields })) && answers();
  /** Returns the fields of the next segment to send. */
  const open = (initial = 1000, fromPort = 40000) => {
    const [{ sequence }] = send({ flags: SYN, sequence: initial, fromPort });
    const next = { sequence: (initial + 1) >>> 0, acknowledgment: (sequence + 1) >>> 0, fromPort };
    send(next);
    return next;
  };
  return Object.assign(host, { talkers, answers, send, open });
}

test('a closed port answers with a reset, but never to a reset', async () => {
  const host = await listener();
  const reset = { flags: RST | ACK, sequence: 0, acknowledgment: 8 };
  assert.deepEqual(host.send({ toPort: 81, flags: SYN, sequence: 7 }), [reset]);
  assert.deepEqual(host.send({ acknowledgment: 99 }), [{ flags: RST, sequence: 99, acknowledgment: 0 }]);
  assert.deepEqual(host.send({ flags: RST }), []);
  assert.equal(host.counters.tcp_drop_no_connection, 3);
});

test('connect tells refusal, silence and the lack of a route apart', async () => {
  const wire = await Wire.connect();
  const attempt = () => {
    const talker = new Talker().attach(wire.client.tcp.connect({ address: SERVER, port: 81 }));
    return [wire.until(() => talker.closed), talker.failure];
  };
  assert.deepEqual(attempt(), [10, 'refused']);
  wire.carry = () => [];
  assert.deepEqual(attempt(), [31_000, 'timeout']);
  assert.equal(wire.client.tcp.connect({ address: parseIp('203.0.113.1'), port: 80 }), undefined);
  assert.equal(wire.client.tcp.open, 0);
});

test('one side may close while the other goes on, and an abort is heard as a reset', async () => {
  const wire = await Wire.connect();
  const { client, server } = converse(wire, Buffer.from('question'));
  wire.until(() => server.ended);
  server.connection.write(Buffer.from('answer'));
  wire.run(20);
  assert.deepEqual([`${client.heard}`, client.closed], ['answer', false]);
  server.connection.abort();
  wire.run(20);
  assert.deepEqual([client.failure, server.failure], ['reset', 'aborted']);
});

test('sequence numbers wrap', async () => {
  assert.equal(positionOf(5, 2 ** 32 - 5, 2 ** 33), 2 ** 33 + 10);
  const host = await listener();
  const next = host.open(2 ** 32 - 4);
  host.send({ ...next, sequence: 2, payload: 'world', flags: ACK | FIN });
  const [{ acknowledgment }] = host.send({ ...next, payload: 'hello' });
  assert.deepEqual(
    [`${host.talkers[0].heard}`, host.talkers[0].ended, acknowledgment],
    ['helloworld', true, 8],
  );
});

test('only the exact reset ends a connection: a near one, a SYN or a wild ACK is challenged', async () => {
  const host = await listener();
  const next = host.open();
  const challenge = [{ flags: ACK, sequence: next.acknowledgment, acknowledgment: next.sequence }];
  const wild = { acknowledgment: (next.acknowledgment + 5000) >>> 0, payload: 'forged' };
  for (const fields of [{ flags: RST, sequence: next.sequence + 1 }, { flags: SYN }, wild]) {
    host.advance(100);
    assert.deepEqual(host.send({ ...next, ...fields }), challenge);
    assert.deepEqual(host.send({ ...next, ...fields }), [], 'challenges are limited');
  }
  assert.deepEqual([host.talkers[0].closed, host.talkers[0].heard.length], [false, 0]);
  host.send({ ...next, flags: RST });
  assert.equal(host.talkers[0].failure, 'reset');
});

test('TIME-WAIT answers a repeated FIN, yields to a later SYN, and ends after a minute', async () => {
  const host = await listener();
  const [first, second] = [40000, 40001].map((port, at) => {
    const next = host.open(1000, port);
    host.talkers[at].connection.end();
    const fin = { ...next, flags: FIN | ACK, acknowledgment: (next.acknowledgment + 1) >>> 0 };
    host.send(fin);
    assert.equal(host.talkers[at].connection.state, 'time-wait');
    return fin;
  });
  assert.equal(host.send(first)[0].acknowledgment, 1002);
  assert.equal(host.send({ flags: SYN, sequence: 500 })[0].flags, ACK);
  assert.equal(host.send({ flags: SYN, sequence: 9000 })[0].flags, SYN | ACK);
  host.advance(60_000);
  host.answers();
  assert.equal(host.send(second)[0].flags, RST);
});

test('half-open connections give way, a full table waits, and an idle connection is reset', async () => {
  const host = await listener({ connections: 2, backlog: 16, idleTimeout: 5000 });
  for (let port = 1; port <= 100; port++) host.send({ flags: SYN, fromPort: port });
  assert.equal(host.counters.tcp_drop_backlog, 84);
  host.open(1, 40000);
  host.open(1, 40001);
  assert.deepEqual(host.send({ flags: SYN, fromPort: 40002 }), []);
  assert.deepEqual([host.tcp.open, host.counters.tcp_drop_table_full], [2, 1]);
  host.advance(5000);
  assert.equal(host.answers().filter(({ flags }) => flags & RST).length, 2);
  assert.deepEqual([host.tcp.open, host.talkers[0].failure], [0, 'timeout']);
});

test('the parser takes any bytes, and keeps within them', () => {
  const random = seeded(3);
  const header = tcp({ payload: words(0x0204, 1460, 0x0103, 0x0307, 0x0101, 0x050a, 0, 1, 0, 2) }).subarray(
    34,
  );
  header[12] = 0xa0;
  const { mss, scale, sacks } = parseSegment(header);
  assert.deepEqual([mss, scale, sacks], [1460, 7, [{ start: 1, end: 2 }]]);
  for (let round = 0; round < 20_000; round++) {
    const bytes = round % 2 ? random.damage(header) : random.bytes(random.below(70));
    const segment = parseSegment(bytes);
    if (segment) assert.equal(segment.data.length, bytes.length - (bytes[12] >> 4) * 4);
  }
});

test('damaged headers with good checksums break nothing but their own connection', async () => {
  const data = seeded(4).bytes(40_000);
  for (let seed = 0; seed < 60; seed++) {
    const random = seeded(seed);
    const wire = await Wire.connect({ idleTimeout: 2000 });
    let frames = 0;
    wire.carry = (frame) => {
      assert(++frames < 5000, 'the two ends never stop answering each other');
      if (random.below(5) > 0) return [[frame, random.below(3)]];
      const copy = Buffer.from(frame);
      copy[random.between(38, Math.min(frame.length, 66) - 1)] ^= 1 << random.below(8);
      copy.writeUInt16BE(0, 50);
      const covered = [copy.subarray(26, 34), words(6, copy.length - 34), copy.subarray(34)];
      copy.writeUInt16BE(internetChecksum(Buffer.concat(covered)), 50);
      return [[copy, 0]];
    };
    const { client } = converse(wire, data, data);
    wire.until(() => client.closed && wire.server.tcp.open === 0);
    assert.deepEqual([wire.client.tcp.open, wire.client.held, wire.server.held], [0, 0, 0]);
  }
});
