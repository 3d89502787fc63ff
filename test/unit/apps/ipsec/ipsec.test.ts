import assert from 'node:assert/strict';
import { cpSync, mkdirSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { SUITES } from '../../../../apps/lib/ipsec/ciphers.ts';
import { capacity, open, seal } from '../../../../apps/lib/ipsec/esp.ts';
import { LAST_SEQUENCE, Sequence, SequenceFile } from '../../../../apps/lib/ipsec/sequence.ts';
import { ReplayWindow } from '../../../../apps/lib/ipsec/window.ts';
import { temporaryDirectory } from '../../../support/cli.ts';
import { icmp, udp } from '../../../support/frames.ts';
import { seeded } from '../../../support/random.ts';
import {
  fromPeer,
  gateway,
  inside,
  KEYS,
  ours,
  REMOTE,
  TRANSPORT,
} from '../../../support/routing/gateway.ts';
import {
  batter,
  FAR,
  FAR6,
  GATEWAY,
  HOST,
  HOST6,
  mend,
  only,
  PUBLIC,
  rejoin,
  split,
} from '../../../support/routing/rig.ts';
import { eventually } from '../../../support/wait.ts';

const sealOne = (rig) => only(rig.send('inside', udp({ from: HOST, to: REMOTE })), { protocol: 50 }).payload;

for (const [name, { encryption, authentication, make }] of Object.entries(SUITES)) {
  test(`${name} returns what was sealed, and nothing that was changed`, () => {
    const random = seeded(1);
    for (let round = 0; round < 300; round++) {
      const transform = make({
        encryption: random.bytes(random.pick(encryption)),
        authentication: random.bytes(authentication),
      });
      const room = random.between(90, 200);
      const contents = {
        protocol: random.below(256),
        payload: random.bytes(capacity(transform, room) - random.below(16)),
      };
      const esp = Buffer.concat(seal(transform, 256, round, contents));
      assert(esp.length <= room);
      assert.deepEqual(open(transform, esp), contents);
      const damaged = random.damage(esp);
      if (!damaged.equals(esp)) assert.match(open(transform, damaged), /forged|malformed/);
    }
  });
}

test('the replay window agrees with a set of all that arrived', () => {
  const random = seeded(2);
  for (const size of [1, 32, 100]) {
    const window = new ReplayWindow(size, 0);
    const seen = new Set([0]);
    for (let round = 0, highest = 0; round < 5000; round++) {
      const sequence = Math.max(0, highest + random.between(-size - 3, random.below(20) ? 3 : 300));
      const fresh = !seen.has(sequence) && sequence > highest - size;
      assert.equal(window.isFresh(sequence), fresh);
      if (!fresh) continue;
      window.accept(sequence);
      seen.add(sequence);
      highest = Math.max(highest, sequence);
    }
  }
});

test('a tunnel carries both versions of IP, and other traffic is routed or dropped', async () => {
  const rig = await gateway();
  for (const [sequence, from, to] of [
    [1, HOST, REMOTE],
    [2, HOST6, FAR6],
  ]) {
    only([inside(only(rig.send('inside', udp({ from, to })), { from: PUBLIC, to: FAR, protocol: 50 }))], {
      from,
      to,
      ttl: 63,
    });
    only(rig.send('outside', fromPeer(sequence, udp({ from: to, to: from }))), {
      port: 'inside',
      from: to,
      ttl: 63,
    });
  }
  only(rig.send('inside', udp({ from: HOST, to: FAR })), { protocol: 17 });
  const strict = await gateway({}, undefined, { otherTraffic: 'drop' });
  assert.deepEqual(strict.send('inside', udp({ from: HOST, to: FAR })), []);
});

test('with everything in the tunnel, hosts inside still reach the appliance', async () => {
  const rig = await gateway({ peerNetworks: ['0.0.0.0/0'] });
  only(rig.send('inside', icmp({ from: HOST, to: '192.168.1.1' })), { port: 'inside', icmp: '0/0' });
  only(rig.send('inside', udp({ from: HOST, to: FAR })), { protocol: 50 });
  only(rig.send('outside', fromPeer(1)), { to: HOST });
});

test('transport mode protects a host behind the appliance, fragments and all', async () => {
  const rig = await gateway(TRANSPORT);
  const frame = udp({ from: HOST, to: FAR, payload: seeded(3).bytes(3000) });
  const sealed = rejoin(rig.send('inside', ...split(frame, 1480)));
  assert.deepEqual(
    [sealed.from, open(ours, sealed.payload)],
    [HOST, { protocol: 17, payload: frame.subarray(34) }],
  );
  const answer = udp({ from: FAR, to: HOST });
  only(rig.send('outside', fromPeer(1, answer, { to: HOST, protocol: 17, payload: answer.subarray(34) })), {
    protocol: 17,
    to: HOST,
  });
  assert.deepEqual(rig.send('outside', answer), []);
});

test('each refusal has its counter, and a forgery does not move the window', async () => {
  const rig = await gateway();
  only(rig.send('outside', fromPeer(5)));
  for (const [reason, frame] of [
    ['replayed', fromPeer(5)],
    ['forged', fromPeer(90_000).fill(0, 60, 64)],
    ['unknown_spi', fromPeer(6, undefined, { spi: 999 })],
    ['policy', fromPeer(7, udp({ from: '10.3.0.1', to: HOST }))],
    ['policy', udp({ from: HOST, to: REMOTE })],
    ['dummy', fromPeer(8, undefined, { protocol: 59 })],
    ['malformed', fromPeer(9, undefined, { protocol: 41 })],
    ['congested', mend(fromPeer(10).fill(3, 15, 16))],
    ['cleartext', udp({ from: REMOTE, to: HOST })],
    ['cleartext', icmp({ from: REMOTE, to: '192.168.1.1' })],
  ]) {
    const before = rig.counters[`ipsec_drop_${reason}`];
    assert.deepEqual(rig.send('outside', frame), []);
    assert.equal(rig.counters[`ipsec_drop_${reason}`], before + 1, reason);
  }
  const capable = mend(udp({ from: REMOTE, to: HOST }).fill(2, 15, 16));
  assert.equal(only(rig.send('outside', mend(fromPeer(4, capable).fill(3, 15, 16)))).frame[15], 3);
  assert.equal(rig.held, 0);
});

test("senders learn the tunnel's MTU, and that of a narrower path", async () => {
  const rig = await gateway();
  const sized = (length) =>
    udp({ from: HOST, to: REMOTE, fragment: 0x4000, payload: Buffer.alloc(length - 28) });
  const reported = () => only(rig.send('inside', sized(1500)), { icmp: '3/4' }).payload.readUInt16BE(6);
  const full = only(rig.send('inside', sized(reported())), { protocol: 50, fragment: 0x4000 });
  assert.equal(full.frame.length, 14 + 1400);
  rig.send(
    'outside',
    icmp({
      from: GATEWAY,
      to: PUBLIC,
      icmpType: 3,
      code: 4,
      sequence: 1000,
      payload: full.frame.subarray(14, 42),
    }),
  );
  assert.equal(reported(), 946);
  assert.equal(
    inside(rejoin(rig.send('inside', udp({ from: HOST6, to: FAR6, payload: Buffer.alloc(1232) })))).to,
    FAR6,
  );
});

test('an error about what came out of a tunnel goes back through it', async () => {
  const rig = await gateway();
  const error = only(rig.send('outside', fromPeer(1, udp({ from: REMOTE, to: HOST, ttl: 1 }))), {
    protocol: 50,
  });
  only([inside(error)], { from: '192.168.1.1', to: REMOTE, icmp: '11/0' });
  const narrow = await gateway({ localNetworks: [`${HOST}/32`] });
  const sealed = only(narrow.send('outside', fromPeer(1, udp({ from: REMOTE, to: HOST, ttl: 1 }))));
  only([inside(sealed)], { from: PUBLIC, to: REMOTE, icmp: '11/0' });
});

test('sequence numbers go on after a crash, under another SPI, and old packets stay out after a stop', async () => {
  const folder = temporaryDirectory();
  const first = await gateway({}, folder);
  const used = sealOne(first).readUInt32BE(4);
  const second = await gateway({ spi: { inbound: 0x1001, outbound: 0x2002 } }, folder);
  assert(sealOne(second).readUInt32BE(4) > used);
  only(second.send('outside', fromPeer(50)));
  await second.stop();
  const third = await gateway({}, folder);
  only(third.send('outside', fromPeer(49), fromPeer(50), fromPeer(51)));
});

test('a copy of a card repeats sequence numbers, but not nonces', async () => {
  const [original, copy] = [temporaryDirectory(), temporaryDirectory()];
  await gateway({}, original);
  cpSync(original, copy, { recursive: true });
  const [one, other] = [sealOne(await gateway({}, original)), sealOne(await gateway({}, copy))];
  assert.deepEqual(one.subarray(0, 8), other.subarray(0, 8));
  assert.notDeepEqual(one.subarray(8, 16), other.subarray(8, 16));
});

test('no number is given twice, wherever the power is cut and whichever writes fail', async () => {
  const random = seeded(4);
  let card = 0;
  let highest = 0;
  for (let boot = 0; boot < 60; boot++) {
    const writes = [];
    const mark = {
      read: async () => card,
      write: (value) => new Promise((done, fail) => writes.push({ value, done, fail })),
    };
    const settle = async (succeeds) => {
      await new Promise(setImmediate);
      for (const { value, done, fail } of writes.splice(0)) {
        if (succeeds || random.below(2)) card = value;
        (succeeds ? done : fail)(new Error('I/O error'));
      }
      await new Promise(setImmediate);
    };
    const [sequence] = await Promise.all([Sequence.start(mark, (_, retry) => retry()), settle(true)]);
    for (let burst = random.below(6); burst > 0; burst--) {
      for (let count = random.below(100_000); count > 0; count--) {
        const number = sequence.next();
        if (number === undefined) break;
        if (number <= highest || number > card)
          assert.fail(`${number} after ${highest}, with ${card} on the card`);
        highest = number;
      }
      if (random.below(3)) await settle(random.below(3) > 0);
    }
  }
  assert(highest > 1e6);
});

test('a key is spent at the last number, and a failed write is tried again', async () => {
  const folder = temporaryDirectory();
  const mark = new SequenceFile(folder, Buffer.alloc(16), 'sent');
  const problems = [];
  const sequence = await Sequence.start(mark, (problem, retry) => problems.push({ problem, retry }));
  rmSync(folder, { recursive: true });
  while (sequence.next() !== undefined);
  await eventually(() => assert.match(problems[0].problem, /ENOENT/));
  mkdirSync(folder);
  problems[0].retry();
  assert.equal(await eventually(() => sequence.next() ?? assert.fail()), 65_537);

  await mark.write(LAST_SEQUENCE - 1);
  const last = await Sequence.start(mark, assert.fail);
  assert.deepEqual([last.next(), last.next(), last.left], [LAST_SEQUENCE, undefined, 0]);
});

test('without a sound record of its numbers, it does not start', async () => {
  await assert.rejects(gateway({}, ''), /needs the data partition/);
  const random = seeded(5);
  const folder = temporaryDirectory();
  await gateway({}, folder);
  const file = join(folder, readdirSync(folder)[0]);
  const sound = readFileSync(file);
  const mark = new SequenceFile(folder, Buffer.from(KEYS.outbound.encryption, 'hex').subarray(0, 16), 'sent');
  for (let round = 0; round < 200; round++) {
    const damaged = random.damage(sound);
    writeFileSync(file, damaged);
    if (!damaged.equals(sound)) await assert.rejects(mark.read(), /is damaged.*new keys/);
  }
});

test('damaged packets are survived and counted, inside an authentic one too', async () => {
  const random = seeded(6);
  const inners = [udp({ from: REMOTE, to: HOST }), icmp({ from: FAR6, to: '2001:db8:1::1' })];
  const authentic = Array.from({ length: 500 }, (_, at) =>
    fromPeer(at + 1, mend(random.damage(random.pick(inners)))),
  );
  const clear = Array(200)
    .fill([udp({ from: HOST, to: REMOTE }), udp({ from: HOST6, to: FAR6 })])
    .flat();
  const rig = await gateway({ replayWindow: 0 });
  batter(rig, random, [
    ...authentic.map((frame) => ['outside', frame]),
    ...clear.map((frame) => ['inside', frame]),
  ]);
  assert(rig.counters.ipsec_opened > 0 && rig.counters.ipsec_drop_forged > 0);
});
