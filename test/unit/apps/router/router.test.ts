import assert from 'node:assert/strict';
import { test } from 'node:test';
import { inNetwork, parseIp, parseMac } from '../../../../apps/lib/addresses.ts';
import { Route, RouteTable } from '../../../../apps/lib/ip/routes.ts';
import { ethernet, icmp, ip, tcp, udp, words } from '../../../support/frames.ts';
import { seeded } from '../../../support/random.ts';
import {
  batter,
  FAR,
  FAR6,
  GATEWAY,
  HOST,
  HOST6,
  MACS,
  mend,
  NETWORK,
  only,
  rejoin,
  split,
  start,
} from '../../../support/routing/rig.ts';

const NEWCOMER = '02:00:00:00:01:09';
const VERSIONS = [
  { from: HOST, to: FAR, own: '192.168.1.1', expired: '11/0', tooBig: '3/4', noHost: '3/1', noRoute: '3/0' },
  {
    from: HOST6,
    to: FAR6,
    own: '2001:db8:1::1',
    expired: '3/0',
    tooBig: '2/0',
    noHost: '1/3',
    noRoute: '1/0',
  },
];

function arp(operation, sender, target, mac = NEWCOMER) {
  const parts = [
    words(1, 0x800, 0x604, operation),
    parseMac(mac),
    parseIp(sender),
    Buffer.alloc(6),
    parseIp(target),
  ];
  return ethernet({ type: 0x0806, fromMac: mac, payload: Buffer.concat(parts) });
}

function discovery(icmpType, flags, from, to, target, ttl = 255) {
  const payload = Buffer.concat([parseIp(target), Buffer.from([icmpType - 134, 1]), parseMac(NEWCOMER)]);
  return icmp({ from, to, ttl, icmpType, echoId: flags << 8, sequence: 0, payload });
}

function withOptions(frame, options) {
  const longer = Buffer.concat([frame.subarray(0, 34), Buffer.from(options), frame.subarray(34)]);
  longer[14] += options.length / 4;
  longer.writeUInt16BE(longer.length - 14, 16);
  return mend(longer);
}

test('the route table agrees with a search of every prefix', () => {
  const random = seeded(1);
  for (const size of [4, 16]) {
    const base = random.bytes(size);
    const near = () => base.map((byte) => (random.below(size) === 0 ? byte ^ (1 << random.below(8)) : byte));
    const table = new RouteTable();
    const all = Array.from({ length: 400 }, (_, link) => ({
      address: near(),
      length: random.between(0, size * 8),
      link,
    }));
    const added = all.filter((prefix) => !table.add(prefix, new Route('unicast', prefix.link)));
    added.sort((a, b) => b.length - a.length);
    for (let round = 0; round < 3000; round++) {
      const address = near();
      assert.equal(
        table.find(address, 0, size)?.link,
        added.find((prefix) => inNetwork(prefix, address))?.link,
      );
    }
  }
});

for (const { from, to, own, expired, tooBig, noHost, noRoute } of VERSIONS) {
  test(`forwards from ${from}, and reports what it cannot`, async () => {
    const rig = await start('router');
    const passed = {
      port: 'outside',
      toMac: NETWORK.neighbours[GATEWAY],
      fromMac: MACS.outside,
      from,
      to,
      ttl: 63,
    };
    only(rig.send('inside', udp({ from, to })), passed);

    const spent = udp({ from, to, ttl: 1 });
    const error = only(rig.send('inside', spent), { port: 'inside', from: own, to: from, icmp: expired });
    assert.deepEqual(error.payload.subarray(8), spent.subarray(14));
    const large = udp({ from, to, fragment: 0x4000, payload: Buffer.alloc(1400) });
    assert.equal(only(rig.send('inside', large), { icmp: tooBig }).payload.readUInt32BE(4), 1400);
    assert.deepEqual(rig.send('inside', icmp({ from, to, ttl: 1, icmpType: 3 })), []);

    const absent = from.replace(/2$/, '9');
    assert.equal(rig.send('outside', udp({ from: to, to: absent })).length, 1);
    rig.advance(4000);
    const later = rig.output();
    assert.equal(later.filter(({ port }) => port === 'inside').length, 2);
    only(
      later.filter(({ port }) => port === 'outside'),
      { to, icmp: noHost },
    );

    const lost = await start('router', { routes: [] });
    only(lost.send('inside', udp({ from, to })), { icmp: noRoute });
    assert.equal(rig.held + lost.held, 0);
  });

  test(`answers a ping from ${from} whose fragments come in any order`, async () => {
    const rig = await start('router');
    const random = seeded(2);
    for (let round = 0; round < 30; round++) {
      const payload = random.bytes(random.between(2000, 20_000));
      const pieces = split(icmp({ from, to: own, payload }), 8 * random.between(40, 170), round);
      const answer = rig.send('inside', ...pieces.sort(() => random.below(3) - 1));
      assert(answer.every(({ frame }) => frame.length <= 1514));
      assert.deepEqual(rejoin(answer).payload.subarray(8), payload);
    }
  });

  test(`fragments from ${from} that overlap, stall or flood are dropped and counted`, async () => {
    const rig = await start('router');
    const ping = icmp({ from, to: own, payload: Buffer.alloc(2000) });
    const [first, ...rest] = split(ping, 800);
    assert.deepEqual(rig.send('inside', first, split(ping, 400)[1], ...rest), []);
    assert.equal(rig.counters.ip_drop_bad_fragment, 2);
    rig.advance(32_000);
    rig.send('inside', first);
    rig.advance(32_000);
    only(rig.output(), { icmp: expired.replace('/0', '/1') });
    for (let id = 0; id < 1000; id++) rig.send('inside', split(ping, 800, id)[0]);
    assert.equal(rig.counters.ip_drop_reassembly_full, 1000 - 256);
    assert.equal(rig.held, 0);
  });
}

test('splits IPv4 for a smaller link, and repeats only the options that ask for it', async () => {
  const rig = await start('router');
  const payload = seeded(3).bytes(1440);
  const pieces = rig.send(
    'inside',
    withOptions(udp({ from: HOST, to: FAR, payload }), [7, 3, 4, 1, 0x94, 4, 0, 0]),
  );
  assert.deepEqual(rejoin(pieces).payload.subarray(8), payload);
  assert.deepEqual([...pieces[1].frame.subarray(34, 42)], [1, 1, 1, 1, 0x94, 4, 0, 0]);
  const middle = ip({ from: HOST, to: FAR, protocol: 17, fragment: 0x2000 | 100, payload });
  assert.deepEqual(
    rig.send('inside', middle).map(({ fragment }) => fragment),
    [0x2000 | 100, 0x2000 | (100 + 1376 / 8)],
  );
});

test('passes on nothing that a router must not', async () => {
  const rig = await start('router');
  const pairs = [
    ...['0.1.2.3', '127.0.0.1', '224.0.0.1', '255.255.255.255', '169.254.0.9'].flatMap((bad) => [
      [bad, FAR],
      [HOST, bad],
    ]),
    ...['::1', 'ff0e::1', 'fe80::9'].flatMap((bad) => [
      [bad, FAR6],
      [HOST6, bad],
    ]),
    [HOST, '192.0.2.255'],
  ];
  const frames = [
    ...pairs.map(([from, to]) => udp({ from, to })),
    withOptions(udp({ from: HOST, to: FAR }), [131, 3, 4, 0]),
  ];
  for (const { protocol } of rig.send('inside', ...frames)) assert.notEqual(protocol, 17);
  rig.inject('inside', udp({ from: HOST, to: FAR, toMac: 'ff:ff:ff:ff:ff:ff' }));
  rig.inject('inside', udp({ from: HOST, to: FAR, toMac: NEWCOMER }));
  assert.equal(rig.counters.ip_forwarded, 0);
});

test('ARP: answers, asks, follows a move, and forgets a silent neighbour', async () => {
  const rig = await start('router');
  const packet = udp({ from: FAR, to: '192.168.1.9' });
  assert.deepEqual(rig.send('inside', arp(1, '192.168.1.8', '192.168.1.77')), []);
  only(rig.send('inside', arp(1, '192.168.1.8', '192.168.1.1')), { arp: 2, toMac: NEWCOMER });
  only(rig.send('outside', packet, packet), { arp: 1, to: '192.168.1.9', toMac: 'ff:ff:ff:ff:ff:ff' });
  assert.equal(rig.send('inside', arp(2, '192.168.1.9', '192.168.1.1')).length, 2);
  only(rig.send('outside', packet), { toMac: NEWCOMER });
  rig.send('inside', arp(1, '192.168.1.9', '192.168.1.9', '02:00:00:00:01:0a'), arp(2, HOST, '192.168.1.1'));
  only(rig.send('outside', packet), { toMac: '02:00:00:00:01:0a' });
  only(rig.send('outside', udp({ from: FAR, to: HOST })), { toMac: NETWORK.neighbours[HOST] });
  rig.advance(40_000);
  assert.deepEqual(
    rig.output().map(({ toMac }) => toMac),
    Array(3).fill('02:00:00:00:01:0a'),
  );
  only(rig.send('outside', packet), { arp: 1 });
});

test('neighbour discovery: answers as a router, asks, and ignores what has crossed one', async () => {
  const rig = await start('router');
  const [own, host] = ['2001:db8:1::1', '2001:db8:1::9'];
  assert.deepEqual(rig.send('inside', discovery(135, 0, host, 'ff02::1:ff00:1', own, 254)), []);
  only(rig.send('outside', udp({ from: FAR6, to: host })), {
    icmp: '135/0',
    to: 'ff02::1:ff00:9',
    toMac: '33:33:ff:00:00:09',
  });
  only(rig.send('inside', discovery(136, 0x60, host, own, host)), { protocol: 17, toMac: NEWCOMER });
  const answer = only(rig.send('inside', discovery(135, 0, host, 'ff02::1:ff00:1', own)), {
    icmp: '136/0',
    ttl: 255,
  });
  assert.equal(answer.payload[4], 0xe0);
  only(rig.send('inside', discovery(135, 0, '::', 'ff02::1:ff00:1', own)), { icmp: '136/0', to: 'ff02::1' });
});

test('a scan exhausts neither buffers nor the neighbour cache, and errors are limited', async () => {
  const rig = await start('router');
  for (let host = 0; host < 3000; host++)
    rig.arrive('outside', udp({ from: FAR6, to: `2001:db8:1::1:${host}` }));
  assert.equal(rig.held, 256);
  assert.equal(rig.counters.ip_drop_neighbours_full, 3000 - 512);
  rig.raw();
  only(rig.send('inside', arp(1, '192.168.1.8', '192.168.1.1')), { arp: 2 });
  assert.equal(rig.send('inside', ...Array(500).fill(udp({ from: HOST, to: FAR, ttl: 1 }))).length, 100);
  assert.equal(rig.counters.ip_drop_icmp_limit, 400);
});

test('damaged packets are survived and counted', async () => {
  const samples = VERSIONS.flatMap(({ from, to, own }) => [
    tcp({ from, to }),
    udp({ from, to: own }),
    icmp({ from, to: own, icmpType: 3, code: 4, payload: udp({ from: own, to }).subarray(14) }),
    ...split(icmp({ from, to: own, payload: Buffer.alloc(40) }), 16),
  ]);
  samples.push(
    arp(1, '192.168.1.8', '192.168.1.1'),
    discovery(135, 0, HOST6, 'ff02::1:ff00:1', '2001:db8:1::1'),
    withOptions(udp({ from: HOST, to: FAR }), [7, 3, 4, 1]),
    ip({
      from: HOST6,
      to: '2001:db8:1::1',
      protocol: 0,
      payload: words(0x2c00, 0, 0, 0, 0x3a00, 1, 0, 1, 0, 0, 0, 0),
    }),
  );
  batter(
    await start('router'),
    seeded(5),
    samples.map((frame) => ['inside', frame]),
    4000,
  );
});
