import assert from 'node:assert/strict';
import { test } from 'node:test';
import { icmp, ip, tcp, udp } from '../../../support/frames.ts';
import { seeded } from '../../../support/random.ts';
import {
  batter,
  decodeDatagram,
  FAR,
  FAR6,
  GATEWAY,
  HOST,
  HOST6,
  OTHER_HOST,
  only,
  PUBLIC,
  split,
  start,
} from '../../../support/routing/rig.ts';

const MINUTE = 60_000;
const [FIN, SYN, RST, ACK] = [1, 2, 4, 16];
const OUT = { from: HOST, fromPort: 5000, to: FAR, toPort: 53 };
const BACK = { from: FAR, fromPort: 53, to: PUBLIC, toPort: 5000 };
const getsIn = (rig, frame) => rig.send('outside', frame).some(({ port }) => port === 'inside');

test('both directions keep their checksums right, on the general path and the fast one', async () => {
  const rig = await start('nat');
  const random = seeded(1);
  for (let flow = 0; flow < 500; flow++) {
    const make = random.pick([udp, tcp]);
    const inside = { from: random.pick([HOST, OTHER_HOST]), fromPort: random.between(1000, 1100) };
    const peer = { to: `198.51.100.${random.between(1, 254)}`, toPort: random.below(65_536) };
    for (let round = 0; round < 3; round++) {
      const payload = random.bytes(random.below(40));
      const sent = only(rig.send('inside', make({ ...inside, ...peer, payload })), {
        from: PUBLIC,
        ...peer,
        ttl: 63,
      });
      const answer = make({
        from: peer.to,
        fromPort: peer.toPort,
        to: PUBLIC,
        toPort: sent.fromPort,
        payload,
      });
      only(rig.send('outside', answer), { to: inside.from, toPort: inside.fromPort, from: peer.to });
    }
  }
});

test('UDP without a checksum stays so, and no checksum becomes 0', async () => {
  const rig = await start('nat');
  for (const _path of ['general', 'fast']) {
    assert.equal(only(rig.send('inside', udp(OUT).fill(0, 40, 42))).payload.readUInt16BE(6), 0);
  }
  const second = { ...OUT, toPort: 54 };
  const payload = udp({ ...second, from: PUBLIC, payload: Buffer.alloc(2) }).subarray(40, 42);
  for (const _path of ['general', 'fast']) {
    assert.equal(only(rig.send('inside', udp({ ...second, payload }))).payload.readUInt16BE(6), 0xffff);
  }
});

test('nothing crosses untranslated', async () => {
  const rig = await start('nat');
  const inwards = [
    udp({ from: FAR, to: HOST }),
    udp({ from: FAR6, to: HOST6 }),
    udp({ ...OUT, to: OTHER_HOST }),
  ];
  const outwards = [
    udp({ from: HOST6, to: FAR6 }),
    ip({ ...OUT, protocol: 47 }),
    udp({ ...OUT, from: '10.9.9.9' }),
    tcp({ ...OUT, flags: RST }),
  ];
  assert.deepEqual([...rig.send('outside', ...inwards), ...rig.send('inside', ...outwards)], []);
  assert.equal(rig.counters.nat_drop_filtered, 7);
});

test('forwards lead inside from anywhere, and hosts inside can use them too', async () => {
  const rig = await start('nat', { forwards: [{ protocol: 'tcp', port: 8080, to: OTHER_HOST, toPort: 80 }] });
  only(rig.send('outside', tcp({ ...BACK, toPort: 8080, flags: SYN })), {
    from: FAR,
    to: OTHER_HOST,
    toPort: 80,
  });
  only(rig.send('inside', tcp({ ...OUT, from: OTHER_HOST, fromPort: 80 })), { from: PUBLIC, fromPort: 8080 });
  const turned = { port: 'inside', from: PUBLIC };
  only(rig.send('inside', tcp({ ...OUT, to: PUBLIC, toPort: 8080, flags: SYN })), {
    ...turned,
    to: OTHER_HOST,
    toPort: 80,
  });
  only(rig.send('inside', tcp({ ...BACK, from: OTHER_HOST, fromPort: 80 })), {
    ...turned,
    to: HOST,
    fromPort: 8080,
  });
});

test('two hosts ping with one identifier', async () => {
  const rig = await start('nat');
  const ids = [HOST, OTHER_HOST].map((from) =>
    only(rig.send('inside', icmp({ from, to: FAR, echoId: 9 }))).payload.readUInt16BE(4),
  );
  for (const [index, to] of [HOST, OTHER_HOST].entries()) {
    const reply = only(rig.send('outside', icmp({ ...BACK, icmpType: 0, echoId: ids[index] })), { to });
    assert.equal(reply.payload.readUInt16BE(4), 9);
  }
});

test("ICMP errors quote what the sender sent: a router's, a host's and the appliance's own", async () => {
  const rig = await start('nat', { forwards: [{ protocol: 'udp', port: 7, to: '192.168.1.9' }] });
  rig.send('inside', udp({ ...OUT, from: OTHER_HOST }), icmp({ from: OTHER_HOST, to: FAR }));
  const about = ({ frame }, fields) => icmp({ icmpType: 3, code: 3, payload: frame.subarray(14), ...fields });
  for (const make of [udp, tcp, icmp]) {
    const sent = only(rig.send('inside', make(OUT)));
    const error = only(rig.send('outside', about(sent, { from: GATEWAY, to: PUBLIC })), {
      from: GATEWAY,
      to: HOST,
    });
    assert.deepEqual(error.payload.subarray(8), make({ ...OUT, ttl: 63 }).subarray(14));
    assert(!getsIn(rig, about(sent, { from: GATEWAY, to: PUBLIC }).fill(0, 36, 38)));
  }
  rig.send('inside', udp({ ...OUT, fromPort: 6000 }));
  const delivered = only(rig.send('outside', udp({ ...BACK, toPort: 6000 })));
  const hidden = only(rig.send('inside', about(delivered, { from: HOST, to: FAR })), {
    from: PUBLIC,
    to: FAR,
  });
  assert.equal(decodeDatagram(hidden.payload.subarray(8)).to, PUBLIC);

  const tooBig = only(rig.send('inside', udp({ ...OUT, fragment: 0x4000, payload: Buffer.alloc(1400) })), {
    to: HOST,
    icmp: '3/4',
  });
  only([decodeDatagram(tooBig.payload.subarray(8))], OUT);
  rig.send('outside', udp({ ...BACK, toPort: 7 }));
  rig.advance(4000);
  const noHost = only(
    rig.output().filter(({ port }) => port === 'outside'),
    { from: PUBLIC, icmp: '3/1' },
  );
  assert.equal(decodeDatagram(noHost.payload.subarray(8)).to, PUBLIC);
});

const HANDSHAKE = [
  ['inside', tcp({ ...OUT, flags: SYN })],
  ['outside', tcp({ ...BACK, flags: SYN | ACK })],
  ['inside', tcp(OUT)],
];
for (const [name, minutes, packets] of [
  ['UDP', 5, [['inside', udp(OUT)]]],
  ['a ping', 1, [['inside', icmp(OUT)]]],
  ['TCP that is opening', 4, HANDSHAKE.slice(0, 2)],
  ['TCP that is open', 124, HANDSHAKE],
  ['TCP that is half closed', 124, [...HANDSHAKE, ['inside', tcp({ ...OUT, flags: FIN | ACK })]]],
  [
    'TCP that is closed',
    4,
    [
      ...HANDSHAKE,
      ['inside', tcp({ ...OUT, flags: FIN | ACK })],
      ['outside', tcp({ ...BACK, flags: FIN | ACK })],
    ],
  ],
  ['TCP that was reset', 4, [...HANDSHAKE, ['outside', tcp({ ...BACK, flags: RST })]]],
  [
    'TCP that outlived a reset',
    124,
    [...HANDSHAKE, ['outside', tcp({ ...BACK, flags: RST })], ['outside', tcp(BACK)]],
  ],
]) {
  test(`${name} is remembered for ${minutes} minutes`, async () => {
    const rig = await start('nat');
    for (const [role, frame] of packets) only(rig.send(role, frame));
    rig.advance(minutes * MINUTE);
    assert.equal(rig.counters.nat_flows, 1);
    rig.advance(10_000);
    assert.equal(rig.counters.nat_flows, 0);
    assert(!getsIn(rig, udp(BACK)) && !getsIn(rig, tcp(BACK)));
  });
}

test('traffic on the fast path keeps a flow', async () => {
  const rig = await start('nat');
  for (let round = 0; round < 4; round++) {
    rig.send('inside', udp(OUT));
    rig.advance(4 * MINUTE);
  }
  assert(getsIn(rig, udp(BACK)));
});

test('damaged packets are survived and counted, and their flows end', async () => {
  const rig = await start('nat', { maxFlows: 200 });
  const quote = (fields) => ({ icmpType: 11, payload: tcp(fields).subarray(14) });
  const out = [
    udp(OUT),
    tcp(OUT),
    icmp(OUT),
    icmp({ ...OUT, ...quote({ ...BACK, to: HOST }) }),
    ...split(udp({ ...OUT, payload: Buffer.alloc(20) }), 16),
  ];
  const back = [udp(BACK), tcp(BACK), icmp({ ...BACK, ...quote({ ...OUT, from: PUBLIC }) })];
  batter(rig, seeded(3), [
    ...out.map((frame) => ['inside', frame]),
    ...back.map((frame) => ['outside', frame]),
  ]);
  rig.advance(125 * MINUTE);
  assert.equal(rig.counters.nat_flows, 0);
});
