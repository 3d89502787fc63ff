import assert from 'node:assert/strict';
import { test } from 'node:test';
import { validateSettings } from '../../../../apps/lib/config/settings.ts';
import { TokenBucket } from '../../../../apps/lib/qos/bucket.ts';
import { Red } from '../../../../apps/lib/qos/red.ts';
import manifest from '../../../../apps/shaper/app.json' with { type: 'json' };
import { ethernet, udp } from '../../../support/frames.ts';
import { seeded } from '../../../support/random.ts';
import { assertNear, flow, offer, startShaper } from '../../../support/shaper/rig.ts';

/** Weighted max-min fairness, by filling the link a little at a time. */
function fairShares(link, users) {
  let level = 0;
  const shares = () => users.map(({ weight, most }) => Math.min(most, level * weight));
  while (level < link && shares().reduce((sum, share) => sum + share) < link) level += 0.0005;
  return shares();
}

test('each user has a rate in each direction, over all addresses and behind VLAN tags', async () => {
  const box = await startShaper({
    defaults: { down: '4Mbit', up: '1Mbit' },
    users: {
      a: { addresses: ['10.1.0.0/16', '2001:db8:a::/48'] },
      b: { addresses: ['10.1.2.3'], down: '2Mbit' },
    },
    others: { down: '500kbit' },
  });
  const [a4, a6, ...rest] = offer(box, [
    flow('10.1.9.9', 4, { vlans: [5, 6] }),
    flow('2001:db8:a::1', 4),
    flow('10.1.9.9', 3, { up: true }),
    flow('10.1.2.3', 5, { size: 200 }),
    flow('10.9.9.9', 2),
  ]);
  assertNear([a4 + a6, ...rest], [4, 1, 2, 0.5]);
});

test('any mix of weights, rates, loads and frame sizes shares the link fairly', async () => {
  for (let seed = 0; seed < 12; seed++) {
    const random = seeded(seed);
    const users = Array.from({ length: random.between(2, 5) }, () => {
      const [rate, load] = [random.between(1, 10), random.between(1, 10)];
      return { rate, load, most: Math.min(rate, load), weight: random.between(1, 5) };
    });
    const terms = users.map(({ rate, weight }, at) => [`u${at}`, { down: `${rate}Mbit`, weight }]);
    const box = await startShaper({ link: { down: '10Mbit' }, users: Object.fromEntries(terms) });
    const flows = users.map(({ load }, at) =>
      flow(`10.0.0.${at + 1}`, load, { size: random.between(300, 1514) }),
    );
    offer(box, flows, 0.5);
    assertNear(offer(box, flows, 2), fairShares(10, users));
  }
});

test('overhead counts against the rate', async () => {
  const box = await startShaper({ link: { down: '1Mbit', overhead: 100 } });
  assertNear(offer(box, [flow('10.0.0.1', 2, { size: 400 })]), [0.8]);
});

test('a flood neither delays a quiet user nor takes every buffer, and each drop is counted', async () => {
  const settings = { link: { down: '10Mbit', packets: 64 }, users: { loud: {}, quiet: {} } };
  const box = await startShaper({ ...settings, report: { print: 'all' } }, { buffers: 64 });
  offer(box, [flow('10.0.0.1', 50), flow('10.0.0.2', 1)], 2);
  box.advance(1000);
  await box.stop();
  const [, loud, quiet] = box.emitted;
  assert.deepEqual([quiet.packets, quiet.dropped, box.held], [250, 0, 0]);
  assert(quiet.longestDelayMs <= 2);
  assert.equal(loud.packets + loud.dropped, 12_500);
  assert.equal(box.counters.drop_red + box.counters.drop_queue_full, loud.dropped);
});

test('among 10,000 users, no backlog costs another user a packet, or the ports their buffers', async () => {
  const addressOf = (user) => `10.1.${user >> 8}.${user & 255}`;
  const heavy = Array.from({ length: 9997 }, (_, at) => [
    `u${at}`,
    { addresses: [addressOf(at)], down: '16kbit' },
  ]);
  const light = { voice: { down: '10Mbit' }, bursts: { down: '2Mbit' }, slow: { down: '64kbit' } };
  const settings = { users: { ...light, ...Object.fromEntries(heavy) }, report: { print: 'all' } };
  const box = await startShaper(settings, { buffers: 1501 });
  const frames = heavy.map((_, at) => flow(addressOf(at), 0, { size: 1514 }).frame);
  const offered = [0, 0, 0];
  const send = (user, count, size) => {
    for (let sent = 0; sent < count; sent++)
      assert(box.inject('outside', flow(`10.0.0.${user + 1}`, 0, { size }).frame));
    offered[user] += count;
  };
  for (let round = 0; round < 10; round++) {
    for (const frame of frames) box.inject('outside', frame);
    send(0, 5, 200);
    // Each is within its rate over time, and has to queue.
    send(1, 10, 1514);
    if (round % 5 === 4) send(2, 4, 1514);
    box.advance(200);
    box.take('inside');
  }
  box.advance(60_000);
  await box.stop();
  const [, ...lines] = box.emitted;
  assert.deepEqual(
    lines.slice(0, 3).map(({ packets }) => packets),
    offered,
  );
  assert(lines.slice(3).every(({ packets, dropped }) => packets >= 6 && packets + dropped === 10));
  assert.deepEqual([box.counters.drop_queue_full > 0, box.held], [true, 0]);
});

test('on a link that thousands fill, a user below their share neither loses nor waits', async () => {
  const addressOf = (user) => `10.1.${user >> 8}.${user & 255}`;
  const heavy = Array.from({ length: 2000 }, (_, at) => [
    `u${at}`,
    { addresses: [addressOf(at)], weight: 1 + (at % 2) },
  ]);
  const users = { voice: { weight: 15 }, ...Object.fromEntries(heavy) };
  const box = await startShaper({ link: { down: '20Mbit' }, users, report: { print: 'all' } });
  const frames = heavy.map((_, at) => flow(addressOf(at), 0, { size: 1514 }).frame);
  for (const frame of [...frames, ...frames, ...frames]) box.inject('outside', frame);
  // Its share is 100 kbit/s, and a turn of all the others takes 1.2 s.
  const voice = flow('10.0.0.1', 0, { size: 200 }).frame;
  for (let count = 0; count < 150; count++) {
    box.inject('outside', voice);
    box.advance(20);
  }
  await box.stop();
  const { packets, longestDelayMs } = box.emitted[1];
  assert(packets === 150 && longestDelayMs < 20, `${packets} packets waited up to ${longestDelayMs} ms`);
});

test('packets that wait as copies leave whole and in order', async () => {
  const users = Object.fromEntries(Array.from({ length: 20 }, (_, at) => [`u${at}`, { down: '1Mbit' }]));
  const box = await startShaper({ link: { packets: 16 }, users });
  const random = seeded(3);
  const sent = Array.from({ length: 20 }, () => []);
  for (let round = 0; round < 200; round++) {
    const user = random.below(20);
    for (let count = 0; count < 3; count++) {
      const frame = udp({ to: `10.0.0.${user + 1}`, payload: random.bytes(random.between(500, 1400)) });
      const before = box.counters.drop_queue_full + box.counters.drop_red;
      box.inject('outside', frame);
      if (box.counters.drop_queue_full + box.counters.drop_red === before) sent[user].push(frame);
    }
    assert(box.held <= 16);
    box.advance(1);
  }
  box.advance(1000);
  const left = box.take('inside');
  assert.deepEqual(
    sent.map((_, user) => left.filter((frame) => frame[33] === user + 1)),
    sent,
  );
});

test('RED holds the queue of a mild overload well short of its limit', async () => {
  const box = await startShaper({ link: { down: '10Mbit', delay: '20ms' }, report: { print: 'all' } });
  offer(box, [flow('10.0.0.1', 10.5)]);
  await box.stop();
  assert.deepEqual([box.counters.drop_red > 100, box.counters.drop_queue_full], [true, 0]);
  assert(box.emitted[1].longestDelayMs < 60);
});

test('RED drops nothing below its low mark, more as the queue grows, and all at twice its high mark', () => {
  const shares = [99, 150, 300, 450, 601].map((queued) => {
    const red = new Red({ low: 100, high: 300, weight: 1 });
    return Array.from({ length: 5000 }).filter(() => red.drops(queued)).length / 5000;
  });
  assert.deepEqual([shares[0], shares[4], new Set(shares).size], [0, 1, 5]);
  assert.deepEqual(shares, shares.toSorted());
});

test('a token bucket gives its burst, then its rate, and saves up no more than the burst', () => {
  const bucket = new TokenBucket(10, 3);
  const taken = (now) => Array.from({ length: 9 }).filter(() => bucket.take(1, now)).length;
  assert.deepEqual([0, 0, 210_000, 60_000_000].map(taken), [3, 0, 2, 3]);
});

test('damaged frames cross unchanged, if they have a whole Ethernet header', async () => {
  const box = await startShaper({ users: { a: { addresses: ['192.0.2.1', '2001:db8::/32'] } } });
  const random = seeded(2);
  const frames = [
    udp({ vlans: [1] }),
    udp({ from: '2001:db8::1', to: '2001:db8::2' }),
    ethernet({ type: 0x8864 }),
  ];
  for (let round = 0; round < 10_000; round++) {
    const frame = random.damage(random.pick(frames));
    box.inject('inside', frame);
    assert.deepEqual(box.take('outside'), frame.length < 14 ? [] : [frame]);
  }
});

test('settings that cannot work are refused, with the cause', async () => {
  const user = (fields) => ({ users: { a: { addresses: ['10.0.0.1'], ...fields } } });
  for (const [given, message] of [
    [{ link: { down: '0Mbit' } }, /link.down must be more than zero/],
    [{ link: { up: '0.0001kbit' } }, /link.up must be more than zero/],
    [user({ down: '10MB' }), /users.a.down must be a rate with a unit/],
    [user({ weight: 0 }), /users.a.weight must be >= 0.01/],
    [user({ qouta: '1GB' }), /Did you mean "quota"/],
    [user({ addresses: ['10.0.0.0/33'] }), /addresses.0 must be an address with a prefix length/],
    [{ users: { a: {} } }, /users.a.addresses is missing/],
  ]) {
    assert.match(validateSettings(manifest.settings, given).problems[0].message, message);
  }
  await assert.rejects(
    startShaper({ users: { a: {}, b: { addresses: ['10.0.0.1/32'] } } }),
    /users.b.addresses.0: "a" has 10.0.0.1.32 too/,
  );
  await assert.rejects(startShaper({}, { instances: 2 }), /one process/);
});
