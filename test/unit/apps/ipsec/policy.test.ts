/** The processing rules of RFC 4301, sections 5 to 8. */
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { icmp, ip, tcp, udp, words } from '../../../support/frames.ts';
import { seeded } from '../../../support/random.ts';
import { fromPeer, gateway, inside, REMOTE, TRANSPORT } from '../../../support/routing/gateway.ts';
import {
  decodeDatagram,
  FAR,
  FAR6,
  GATEWAY,
  HOST,
  HOST6,
  OTHER_HOST,
  only,
  PUBLIC,
  rejoin,
  split,
} from '../../../support/routing/rig.ts';

/** Routers inside, whose own addresses the tunnel leaves out. */
const NARROW = { localNetworks: [`${HOST}/32`, `${HOST6}/128`] };
const VERSIONS = [
  { host: HOST, remote: REMOTE, router: OTHER_HOST, tooBig: { icmpType: 3, code: 4 } },
  { host: HOST6, remote: FAR6, router: '2001:db8:1::3', tooBig: { icmpType: 2 } },
];
const about = (frame, fields) => icmp({ payload: frame.subarray(14, 14 + 548), ...fields });

for (const { host, remote, router, tooBig } of VERSIONS) {
  const inbound = udp({ from: remote, to: host, payload: Buffer.alloc(600) });
  const outbound = udp({ from: host, to: remote });

  test(`an error from ${router} about tunnel traffic goes through the tunnel, whole or in fragments`, async () => {
    const rig = await gateway(NARROW);
    const error = about(inbound, { from: router, to: remote, ...tooBig });
    for (const frames of [[error], split(error, 200).reverse()]) {
      const sealed = inside(only(rig.send('inside', ...frames), { protocol: 50 }));
      only([sealed], { from: router, to: remote, payload: decodeDatagram(error.subarray(14)).payload });
    }
    const ping = icmp({ from: router, to: remote, payload: Buffer.alloc(2000) });
    assert.equal(rejoin(rig.send('inside', ...split(ping, 800))).payload.length, 2008);
  });

  test(`an error to ${host} is judged by what it quotes`, async () => {
    const rig = await gateway(NARROW);
    const farRouter = host === HOST ? '172.16.0.1' : '2001:db8:77::1';
    const error = (quoted, from = farRouter) => about(quoted, { from, to: host, ...tooBig });
    only(rig.send('outside', fromPeer(1, error(outbound))), { port: 'inside', from: farRouter, to: host });
    assert.deepEqual(rig.send('outside', error(outbound)), []);
    assert.deepEqual(rig.send('outside', fromPeer(2, error(udp({ from: host, to: farRouter })))), []);
    assert.deepEqual(rig.send('outside', fromPeer(3, error(udp({ from: host, to: farRouter }), remote))), []);
    assert.deepEqual([rig.counters.ipsec_drop_cleartext, rig.counters.ipsec_drop_policy], [1, 2]);
  });

  test(`both SYNs of ${host} are clamped, so that a full segment just fits the tunnel`, async () => {
    const rig = await gateway();
    const tcpOptions = [2, 4, ...words(1460)];
    const there = inside(only(rig.send('inside', tcp({ from: host, to: remote, flags: 2, tcpOptions }))));
    const back = only(
      rig.send('outside', fromPeer(1, tcp({ from: remote, to: host, flags: 18, tcpOptions }))),
    );
    const mss = back.payload.readUInt16BE(22);
    assert.equal(there.payload.readUInt16BE(22), mss);
    const segment = (length) =>
      tcp({ from: host, to: remote, fragment: 0x4000, payload: Buffer.alloc(length) });
    only(rig.send('inside', segment(mss)), { protocol: 50 });
    only(rig.send('inside', segment(mss + 1)), { to: host });
  });
}

test('a local network without a route is not sought along the default route, in either direction', async () => {
  const rig = await gateway({ localNetworks: ['192.168.0.0/16'] });
  const error = only(rig.send('outside', fromPeer(1, udp({ from: REMOTE, to: '192.168.7.7' }))), {
    protocol: 50,
  });
  only([inside(error)], { to: REMOTE, icmp: '3/0' });
  assert.deepEqual(rig.send('outside', udp({ from: '192.168.7.7', to: REMOTE })), []);
});

test("a gateway that is the peer's way to everywhere does route by default", async () => {
  const rig = await gateway({ localNetworks: ['0.0.0.0/0'] });
  only(rig.send('outside', fromPeer(1, udp({ from: REMOTE, to: '203.0.113.1' }))), {
    port: 'outside',
    protocol: 17,
  });
});

test("in transport mode, a router's error about ESP passes, and one about its contents does not", async () => {
  const rig = await gateway(TRANSPORT);
  const { frame } = only(rig.send('inside', udp({ from: HOST, to: FAR })));
  only(rig.send('outside', about(frame, { from: GATEWAY, to: HOST, icmpType: 11 })), { to: HOST });
  assert.deepEqual(
    rig.send('inside', about(udp({ from: FAR, to: HOST }), { from: OTHER_HOST, to: FAR, icmpType: 11 })),
    [],
  );
});

const SECRET = 'SECRET!!';
const PLACES = [
  {
    near: [HOST, HOST, OTHER_HOST, '192.168.1.1', '192.168.1.9', '192.168.1.255', '192.168.7.7'],
    far: [REMOTE, REMOTE, FAR, '169.254.0.9'],
    others: ['192.168.1.3', '10.9.9.2', '203.0.113.1', PUBLIC, '224.0.0.1'],
    errors: [3, 4, 5, 11, 12],
  },
  {
    near: [HOST6, HOST6, '2001:db8:1::1', '2001:db8:1::9', '2001:db8:5::5'],
    far: [FAR6, FAR6, 'fe80::9'],
    others: ['2001:db8:1::3', 'fd00::2', 'fe80::3', '2001:db8:2::1', 'ff02::1'],
    errors: [1, 2, 3, 4, 100],
  },
];

/** `secret` says which pairs of addresses each policy protects, with none of the library's code. */
const POLICIES = {
  'one host': [NARROW, (near, far) => [HOST, HOST6].includes(near) && [REMOTE, FAR6].includes(far)],
  'networks of which parts have no route': [
    { localNetworks: ['192.168.0.0/16', '2001:db8::/45'] },
    (_, far) => [REMOTE, FAR6].includes(far),
  ],
  'all that leaves': [
    { peerNetworks: ['0.0.0.0/0', '::/0'] },
    (near, far) => /^(192.168.1|2001:db8:1)\b/.test(near) && !/^(169|fe80)/.test(far),
  ],
  'transport mode': [TRANSPORT, (near, far) => near === HOST && far === FAR],
};

function randomDatagram(random, ends) {
  const payload = Buffer.from(SECRET.repeat(random.pick([2, 30, 172])));
  const make = random.pick([udp, tcp, icmp, (fields) => ip({ ...fields, protocol: random.pick([47, 50]) })]);
  return make({ ...ends, payload, ttl: random.pick([1, 2, 64, 64]), fragment: random.pick([0, 0x4000]) });
}

for (const [name, [tunnel, isProtected]] of Object.entries(POLICIES)) {
  test(`no protected byte appears outside, with a tunnel for ${name}`, async () => {
    const random = seeded(7);
    const rig = await gateway({ ...tunnel, replayWindow: 0 });
    const sealed = (frame) =>
      tunnel === TRANSPORT
        ? fromPeer(1, frame, { to: HOST, protocol: frame[23], payload: frame.subarray(34) })
        : fromPeer(1, frame);
    const sometimesSplit = (frame, id) => {
      const pieces = random.below(3) === 0 && split(frame, 8 * random.between(2, 90), id);
      return pieces
        ? pieces
            .slice(random.below(2), pieces.length - random.below(2))
            .slice(0, 20)
            .reverse()
        : [frame];
    };
    for (let round = 0; round < 700; round++) {
      const draws = Array.from({ length: 12 }, () => {
        const places = random.pick(PLACES);
        return { places, near: random.pick(places.near), far: random.pick(places.far) };
      });
      const covered = round % 3 > 0 && draws.find(({ near, far }) => isProtected(near, far));
      const { places, near, far } = covered || draws[0];
      const inbound = randomDatagram(random, { from: far, to: near });
      const outbound = randomDatagram(random, { from: near, to: far });
      // Whatever the peer sends in the tunnel is secret, even if the policy here would not have it.
      const choice = isProtected(near, far) ? random.below(4) : 0;
      if (choice === 0)
        for (const frame of sometimesSplit(inbound, round)) rig.arrive('outside', sealed(frame));
      if (choice === 1) for (const frame of sometimesSplit(outbound, round)) rig.arrive('inside', frame);
      if (choice >= 2) {
        const ends = { from: random.pick([near, ...places.others]), to: random.pick([far, far, near]) };
        const error = about(random.pick([inbound, inbound, outbound]), {
          ...ends,
          icmpType: random.pick(places.errors),
        });
        for (const frame of sometimesSplit(error, round)) rig.arrive('inside', frame);
      }
      rig.advance(random.below(20) === 0 ? 35_000 : 20);
      for (const { port, frame } of rig.raw()) {
        if (port === 'outside' && frame.includes(SECRET))
          assert.fail(`round ${round}: ${frame.toString('hex', 0, 110)}`);
      }
    }
    assert(rig.counters.ipsec_sealed > 5 && rig.counters.ipsec_opened > 20, JSON.stringify(rig.counters));
  });
}
