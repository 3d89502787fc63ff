import assert from 'node:assert/strict';
import { test } from 'node:test';
import { PrefixTable, prefixOf } from '../../../../apps/lib/classify/prefixes.ts';
import { validateSettings } from '../../../../apps/lib/config/settings.ts';
import { inNetwork } from '../../../../apps/lib/index.ts';
import manifest from '../../../../apps/netcounter/app.json' with { type: 'json' };
import validate from '../../../../apps/netcounter/validate.ts';
import { words } from '../../../support/frames.ts';
import { ethernet, frame, framed, ip, tcp, udp } from '../../../support/netcounter/frames.ts';
import { finish, SERVER, SERVER6, startCounter, totals } from '../../../support/netcounter/rig.ts';
import { sum } from '../../../support/netmediator/mediator.ts';
import { seeded } from '../../../support/random.ts';

const ANN = '192.0.2.1';
const ANN6 = '2001:db8:1::1';
const users = { [ANN]: 'ann', '2001:db8:1::/48': 'ann', '192.0.2.0/28': 'shop' };
const FULL_KEY = ['user', 'service', 'direction'];

test('a record holds every measure', async () => {
  const counter = await startCounter({ users });
  for (const [pause, port] of [
    [0, 1],
    [0.005, 1],
    [0.5, 2],
    [499.495, 2],
    [20_000, 1],
  ]) {
    counter.advance(pause);
    counter.inject('inside', frame(ANN, SERVER, 1000, [40_000 + port, 443]));
  }
  await counter.stop();
  assert.deepEqual(counter.emitted, [
    {
      ...{ start: '2026-01-01T00:00:00.000Z', end: '2026-01-01T00:05:00.000Z' },
      ...{ user: 'ann', service: 'web', direction: 'up', bytes: 5000, packets: 5, flows: 2 },
      ...{
        bitRate: 48_000,
        activeBytes: 3000,
        activeMicros: 500_000,
        interArrival: [1, 0, 1, 0, 0, 1, 0, 1],
      },
    },
  ]);
});

test('each record covers one period, to the microsecond', async () => {
  const counter = await startCounter({ users, period: '1m' }, { startTime: Date.UTC(2026, 0, 1, 0, 0, 30) });
  for (const [pause, size] of [
    [0, 100],
    [29_999.999, 200],
    [0.001, 400],
    [3_600_000, 800],
  ]) {
    counter.advance(pause);
    counter.upload(ANN, size);
  }
  await counter.stop();
  assert.deepEqual(
    counter.emitted.map(({ start, end, bytes, flows }) => [
      start.slice(11, 19),
      end.slice(11, 19),
      bytes,
      flows,
    ]),
    [
      ['00:00:00', '00:01:00', 300, 1],
      ['00:01:00', '00:02:00', 400, 1],
      ['01:01:00', '01:02:00', 800, 1],
    ],
  );
});

test('every wrapping gives the IP length, without padding, and frames pass unchanged', async () => {
  const counter = await startCounter({ users });
  const sent = [];
  let bytes = 0;
  for (const tags of [[], [0x8100], [0x88a8, 0x8100], [0x9100, 0x8100]]) {
    for (const pppoe of [false, true]) {
      for (const extensions of [[], [0], [0, 60, 43, 51, 60]]) {
        for (const [from, to] of [
          [SERVER, ANN],
          [SERVER6, ANN6],
        ]) {
          const datagram = ip(from, to, 17, udp(53, 5353, Buffer.alloc(1)), { extensions });
          bytes += datagram.length;
          sent.push(framed(datagram, { tags, pppoe }));
          counter.inject('outside', sent.at(-1));
        }
      }
    }
  }
  assert.deepEqual(counter.take('inside'), sent);
  assert.deepEqual(await finish(counter, FULL_KEY), { 'ann dns down': bytes });
  assert.equal(counter.emitted[0].flows, 2);
});

test('the far port names the service before the near one, and a narrow range before a wide one', async () => {
  const services = { games: ['udp/1000-2000'], free: [1500], web: ['tcp/80'], tunnel: ['ip/47'] };
  const counter = await startCounter({ users, services });
  counter.inject('inside', frame(ANN, SERVER, 100, [1500, 1001]));
  counter.inject('outside', frame(SERVER, ANN, 200, [1001, 1500]));
  counter.inject('inside', frame(ANN, SERVER, 400, [1001, 1500]));
  counter.inject('inside', frame(ANN, SERVER, 800, [9, 80]));
  counter.inject('inside', framed(ip(ANN, SERVER, 6, tcp(80, 9, Buffer.alloc(0)))));
  counter.inject('inside', framed(ip(ANN, SERVER, 47, Buffer.alloc(4))));
  assert.deepEqual(await finish(counter, ['service']), {
    games: 300,
    free: 400,
    other: 800,
    web: 40,
    tunnel: 24,
  });
});

test('the longest prefix wins, strangers are null, and between users the sender pays', async () => {
  const counter = await startCounter({ users, mirror: true });
  counter.upload('192.0.2.2', 100);
  counter.upload('192.0.2.16', 200);
  counter.inject('outside', frame('192.0.2.3', ANN, 400));
  counter.upload('c000:201::', 800);
  assert.deepEqual([counter.take('inside'), counter.take('outside'), counter.held], [[], [], 0]);
  assert.deepEqual(await finish(counter, FULL_KEY), { 'shop web up': 500, 'null web unknown': 1000 });
  await assert.rejects(startCounter({ users: { '10.0.0.1/8': 'a', '10.0.0.0/8': 'b' } }), /both "a" and "b"/);
});

test('a frame that could not be sent is not charged', async () => {
  const counter = await startCounter({ users });
  counter.upload(ANN, 100);
  counter.blocked.add('outside');
  counter.upload(ANN, 200);
  assert.deepEqual(await finish(counter), { ann: 100 });
});

test('fragments go to their datagram’s service in any order', async () => {
  const random = seeded(11);
  const counter = await startCounter({ users });
  const expected = { dns: 0, web: 0 };
  const frames = [];
  for (let id = 0; id < 2000; id++) {
    const [service, port] = random.pick([
      ['dns', 53],
      ['web', 443],
    ]);
    const [from, to] = random.pick([
      [ANN, SERVER],
      [ANN6, SERVER6],
    ]);
    const whole = udp(1024 + id, port, random.bytes(random.between(100, 400)));
    for (let offset = 0; offset < whole.length; offset += 64) {
      const fragment = { id, offset, more: offset + 64 < whole.length };
      const datagram = ip(from, to, 17, whole.subarray(offset, offset + 64), { fragment });
      expected[service] += datagram.length;
      frames.splice(random.below(frames.length + 1), 0, framed(datagram));
    }
  }
  for (const one of frames) counter.inject('inside', one);
  assert.deepEqual(await finish(counter, ['service']), expected);
  assert.deepEqual([sum(counter.emitted, 'packets'), sum(counter.emitted, 'flows')], [frames.length, 2000]);
});

test('a reused fragment id is a new datagram, and a flood of orphans loses no byte', async () => {
  const counter = await startCounter({ users });
  const piece = (data, fragment) => counter.inject('inside', framed(ip(ANN, SERVER, 17, data, { fragment })));
  for (const port of [53, 443]) {
    piece(Buffer.alloc(80), { id: 1, offset: 16 });
    piece(udp(9, port, Buffer.alloc(8)), { id: 1, more: true });
  }
  for (let id = 2; id < 40_002; id++) piece(Buffer.alloc(30), { id, offset: 800 });
  assert.deepEqual(await finish(counter, ['user', 'service']), {
    'ann dns': 136,
    'ann web': 136,
    'ann fragment': 2_000_000,
  });
});

test('what is not IP, or lies about its length, is forwarded and counted', async () => {
  const counter = await startCounter({ users });
  const liar = frame(ANN, SERVER, 100);
  liar.writeUInt16BE(60_000, 16);
  const endless = ip(ANN6, SERVER6, 60, Buffer.concat([words(0x3cff)], 8));
  for (const one of [ethernet(0x0806, Buffer.alloc(28)), liar, framed(endless)])
    counter.inject('inside', one);
  assert.equal(counter.take('outside').length, 3);
  const expected = { 'null non-ip': 46, 'null malformed': 100, 'ann malformed': 48 };
  assert.deepEqual(await finish(counter, ['user', 'service']), expected);
});

test('any damaged frame is forwarded and counted once, for no more than its size', async () => {
  const random = seeded(5);
  const counter = await startCounter({ users });
  const fragment = { id: 1, more: true };
  const samples = [
    frame(ANN, SERVER, 46),
    framed(ip(ANN, SERVER, 6, tcp(1, 80, Buffer.alloc(0)), { extensions: [0], fragment }), { pppoe: true }),
    framed(ip(ANN6, SERVER6, 17, udp(1, 1813, Buffer.of(4)), { extensions: [0, 51], fragment }), {
      tags: [0x8100],
    }),
  ];
  const frames = Array.from({ length: 20_000 }, () => random.damage(random.pick(samples)));
  const whole = frames.filter(({ length }) => length >= 14);
  for (const one of whole) counter.inject('inside', one);
  assert.ok(Buffer.concat(counter.take('outside')).equals(Buffer.concat(whole)));
  await counter.stop();
  assert.equal(sum(counter.emitted, 'packets'), whole.length);
  assert.ok(sum(counter.emitted) <= sum(whole, 'length') - 14 * whole.length);
});

test('counts stay exact past 2^32', async () => {
  const counter = await startCounter({ users }, { ports: ['mirror'] });
  const largest = frame(ANN, SERVER, 65_535);
  for (let count = 0; count < 70_000; count++) counter.inject('mirror', largest);
  assert.deepEqual(await finish(counter), { ann: 4_587_450_000 });
});

test('a pause is long also when the low 32 bits of the clock come round again', async () => {
  const counter = await startCounter({ users, period: '1d' });
  for (const micros of [0, 2 ** 32 + 5, 2 ** 31, 9_999_999, 10_000_000]) {
    counter.advance(micros / 1000);
    counter.upload(ANN, 100);
  }
  await counter.stop();
  assert.deepEqual(counter.emitted[0].interArrival, [0, 0, 0, 0, 0, 0, 1, 3]);
});

test('flows that differ in one field are kept apart, while their addresses change hands', async () => {
  const random = seeded(3);
  const services = { tcp: ['tcp/1'], udp: ['udp/1'], radius: [1813] };
  const counter = await startCounter({ services });
  const addresses = ['32.1.13.184', '32.1.13.185', '2001:db8::1', '2001:db8::2', '2001:db8::1:0:1'];
  const holders = new Map();
  const expected = {};
  for (let round = 0; round < 20_000; round++) {
    const address = random.pick(addresses);
    const six = address.includes(':');
    if (random.below(200) === 0) {
      holders.set(address, `u${round}`);
      counter.radius({
        status: 'start',
        user: `u${round}`,
        id: `${round}`,
        [six ? 'address6' : 'address']: address,
      });
    }
    const [name, protocol, transport] = random.pick([
      ['tcp', 6, tcp],
      ['udp', 17, udp],
    ]);
    const port = random.between(1, 2);
    const datagram = ip(address, six ? SERVER6 : SERVER, protocol, transport(9, port, Buffer.alloc(0)));
    counter.inject('inside', framed(datagram, { tags: random.pick([[], [0x8100]]) }));
    const key = `${holders.get(address) ?? null} ${port === 1 ? name : 'other'}`;
    expected[key] = (expected[key] ?? 0) + datagram.length;
  }
  assert.deepEqual(await finish(counter, ['user', 'service']), expected);
});

test('counting in stages gives the records of counting one by one, while addresses change hands', async () => {
  async function count(packetsPerBatch) {
    const random = seeded(6);
    const counter = await startCounter({ users, mirror: true, period: '1s' });
    for (let index = 0; index < 24_000; index++) {
      if (index % packetsPerBatch === 0) counter.advance(0.001);
      if (index === 23_000) counter.advance(1000);
      const host = random.below(40);
      const [near, far] = random.pick([
        [`192.0.2.${host}`, SERVER],
        [`2001:db8:${host}::1`, SERVER6],
      ]);
      if (index % 97 === 0)
        counter.radius({ status: 'start', user: `u${index}`, id: `${index}`, address: `192.0.2.${host}` });
      const ends = index % 2 ? [near, far] : [far, near];
      counter.inject('inside', frame(...ends, 100 + host, [random.below(9000), random.pick([53, 443])]));
    }
    await counter.stop();
    const key = ['start', ...FULL_KEY];
    return ['bytes', 'packets', 'flows'].map((field) => totals(counter.emitted, key, field));
  }
  assert.deepEqual(await count(150), await count(1));
});

test('full tables cost no byte: flows stop being counted, and the period ends early', async () => {
  const many = Object.fromEntries(Array.from({ length: 100 }, (_, host) => [`10.0.0.${host}`, `u${host}`]));
  const counter = await startCounter({ users: many, limits: { records: 16, flows: 50 } });
  for (let port = 0; port < 5000; port++)
    counter.inject('inside', frame('10.0.0.0', SERVER, 100, [port, 443]));
  for (let host = 1; host < 100; host++) counter.upload(`10.0.0.${host}`, 100);
  assert.equal(counter.take('outside').length, 5099);
  const expected = Object.fromEntries(Object.values(many).map((user) => [user, 100]));
  assert.deepEqual(await finish(counter), { ...expected, u0: 500_000 });
  assert.equal(counter.emitted[0].flows, 50);
  assert.match(counter.logged[0], /packetsWithoutFlow 4965/);
});

test('the prefix table agrees with a search of all prefixes', () => {
  const random = seeded(9);
  const table = new PrefixTable(200);
  const known = new Map();
  const address = () => random.bytes(random.pick([4, 16])).map((byte) => byte & 0x81);
  for (let round = 0; round < 3000; round++) {
    const network = { address: address(), length: 0 };
    network.length = random.between(0, network.address.length * 8);
    const prefix =
      known.size === 200 ? random.pick([...known.keys()]) : prefixOf(network.address, network.length);
    if (known.delete(prefix)) table.remove(prefix);
    else table.add(prefix, known.set(prefix, network).get(prefix));

    const wanted = address();
    const fitting = [...known.values()].filter(
      (one) => one.address.length === wanted.length && inNetwork(one, wanted),
    );
    const padded = Buffer.concat([wanted, random.bytes(12)]);
    const asWords = Int32Array.from([0, 4, 8, 12], (at) => padded.readInt32BE(at));
    const found = table.owners[table.match(wanted.length === 4 ? 4 : 6, asWords, 0)];
    assert.equal(found, fitting.sort((a, b) => b.length - a.length)[0]);
  }
});

test('what would stop the start is found beforehand', () => {
  const check = (settings) => () => validate({ users: {}, radius: {}, ...settings });
  assert.throws(check({ users: { '2001:DB8::1': 'a', '2001:db8:0::1/128': 'b' } }), {
    path: ['users', '2001:db8:0::1/128'],
  });
  assert.throws(check({ radius: { secrets: { '::1': 'one', '0::1': 'other' } } }), /another secret/);
  check({ users: { '10.0.0.1': 'a', '10.0.0.1/32': 'a' } })();
});

test('settings that cannot work are refused', () => {
  const faults = [
    ...['tcp/65536', 'tcp/', '1-2-3', '5-', 'icmp/1', 'ip/256', '8080808', 70_000].map((port) => ({
      services: { x: [port] },
    })),
    { services: { malformed: [1] } },
    { users: { '192.0.2.300': 'ann' } },
    { users: { '192.0.2.1': '' } },
    { users: { 'fe80::1%em0': 'ann' } },
    { period: '0s' },
    { mediator: { url: 'mediator:8710' } },
  ];
  for (const fault of faults) {
    assert.notDeepEqual(validateSettings(manifest.settings, fault).problems, [], JSON.stringify(fault));
  }
  const fine = { services: { x: [0, 'tcp/65535', '1-65535', 'sctp/9', 'ip/255'] }, period: '0.5s' };
  assert.deepEqual(validateSettings(manifest.settings, fine).problems, []);
});
