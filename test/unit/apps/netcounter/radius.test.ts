import assert from 'node:assert/strict';
import { test } from 'node:test';
import { decodeRequest } from '../../../../apps/netcounter/radius/packet.ts';
import { accounting, frame, onLink, RADIUS_SECRET, sealed } from '../../../support/netcounter/frames.ts';
import { SERVER, SERVER6, startCounter } from '../../../support/netcounter/rig.ts';
import { seeded } from '../../../support/random.ts';

const A = '192.0.2.1';
const B = '192.0.2.2';
const ann = { user: 'ann', id: 'a1', address: A };
const bob = { user: 'bob', id: 'b1', address: A };
const start = (fields) => ({ status: 'start', ...fields });
const interim = (fields) => ({ status: 'interim', ...fields });
const stop = (fields) => ({ status: 'stop', ...fields });
/** Each packet of a story goes to a port of its own, and so to a record of its own. */
const STEPS = Object.fromEntries(Array.from({ length: 20 }, (_, port) => [`step ${port}`, [port]]));
const SMALL = { sessions: 100, records: 100, flows: 100 };
const OTHER = { nas: '198.51.100.7', sender: '198.51.100.7' };

/** Steps are requests, whole packets, seconds to wait, and "ADDRESS USER": who is charged for a packet. */
function story(name, steps, settings = {}) {
  test(name, async () => {
    const counter = await startCounter({
      ...settings,
      services: STEPS,
      limits: { ...SMALL, ...settings.limits },
    });
    const expected = [];
    for (const step of steps) {
      if (typeof step === 'number') counter.advance(step * 1000);
      else if (Buffer.isBuffer(step)) counter.inject('inside', step);
      else if (typeof step === 'object') counter.radius(step);
      else {
        const [address] = step.split(' ');
        counter.inject(
          'inside',
          frame(address, address.includes(':') ? SERVER6 : SERVER, 100, [40_000, expected.push(step)]),
        );
      }
    }
    await counter.stop();
    const charged = expected.map((step, index) => {
      const { user, inDoubt } = counter.emitted.find(({ service }) => service === `step ${index + 1}`);
      return `${step.split(' ')[0]} ${inDoubt ? 'doubt' : user}`;
    });
    assert.deepEqual(charged, expected);
  });
}

story('an address that changes hands within a period', [
  ...[`${A} null`, start(ann), `${A} ann`, stop(ann), `${A} null`],
  ...[start(bob), `${A} bob`, start({ ...ann, id: 'a2', address: B }), `${B} ann`],
]);

story('an Interim-Update makes up for a lost Start, and brings an address late', [
  ...[interim(ann), `${A} ann`, start({ ...bob, address: '255.255.255.254' }), '255.255.255.254 null'],
  ...[interim({ ...bob, address: B }), `${B} bob`, interim({ ...bob, address: undefined }), `${B} bob`],
  ...[interim({ ...bob, address: '192.0.2.3' }), `${B} null`],
]);

story('a lost Stop ends when the address is given out again, and the late Stop harms nobody', [
  ...[start({ ...ann, prefix: '2001:db8:a::/64' }), 10, start(bob), `${A} bob`, '2001:db8:a::1 doubt'],
  ...[interim(ann), `${A} bob`, '2001:db8:a::1 ann', stop(ann), `${A} bob`],
]);

const firstStart = onLink(accounting(start(ann)));
story('a repeated Start takes no address back', [
  ...[firstStart, firstStart, `${A} ann`, 5, stop(ann), firstStart, start(ann), `${A} null`],
  ...[start(bob), 400, start({ ...ann, delay: 405 }), `${A} bob`],
]);

story('a Start that was overtaken is known by its delay or its time stamp', [
  ...[30, start({ ...bob, stamp: 5000 }), start({ ...ann, delay: 20 }), `${A} bob`],
  ...[start({ ...ann, stamp: 4990 }), `${A} bob`, start({ ...ann, stamp: 17 }), `${A} ann`],
]);

story('a Stop that overtakes its Start, and one that names nothing but the session', [
  ...[stop(ann), start(ann), `${A} null`, start(bob), `${A} bob`, stop({ id: 'b1' }), `${A} null`],
]);

const reboot = onLink(accounting({ status: 'on' }));
story('Accounting-On and -Off end the sessions of their server alone, once', [
  ...[start({ ...ann, nasName: 'ras' }), start({ ...bob, address: B, nas: '198.51.100.7' }), `${A} ann`, 10],
  ...[reboot, `${A} null`, `${B} bob`, 1, start({ ...ann, user: 'cy' }), 3, reboot],
  ...[{ status: 'on', delay: 4 }, `${A} cy`, { status: 'off', nas: '198.51.100.7' }, `${B} null`],
]);

story('an update that was under way when its server restarted starts nothing', [
  ...[start(ann), 100, { status: 'on' }, 2, interim({ ...ann, age: 90 }), `${A} null`],
  ...[600, interim({ ...ann, age: 702 }), `${A} ann`],
]);

const crowd = Array.from({ length: 50 }, (_, host) => ({
  user: `u${host}@isp`,
  id: '0',
  address: `10.0.0.${host}`,
}));
story('a server that gives all its sessions one id', [
  ...[
    ...crowd.map(start),
    stop(crowd[7]),
    stop({ id: '0', user: 'u8' }),
    interim({ id: '0', address: '10.0.0.9' }),
  ],
  ...['10.0.0.6 u6@isp', '10.0.0.7 null', '10.0.0.8 null', '10.0.0.9 u9@isp', '10.0.0.49 u49@isp'],
]);

story('a server named in another way still stops its session', [
  ...[start({ ...ann, nasName: 'ras' }), stop(ann), `${A} null`],
]);

story('IPv6 prefixes, addresses and routes', [
  start({
    ...ann,
    prefix: '2001:db8:0:1::/64',
    delegated: '2001:db8:100::/56',
    route: '10.1.0.0/16 0.0.0.0 1',
  }),
  start({ user: 'bob', id: 'b1', address6: '2001:db8::b', route: '0.0.0.0/0 0.0.0.0 1' }),
  ...['2001:db8:0:1::5 ann', '2001:db8:100:ff::1 ann', '2001:db8:100:100::1 null', '10.1.2.3 ann'],
  ...[
    '2001:db8::b bob',
    '10.2.0.1 null',
    interim({ ...ann, address: undefined, prefix: '2001:db8:0:2::/64' }),
  ],
  ...[`${A} ann`, '2001:db8:0:1::5 ann', '2001:db8:0:2::5 ann', '2001:db8:100::1 ann'],
  ...[interim(ann), '10.1.2.3 ann', stop({ id: 'a1' }), '10.1.2.3 null', '2001:db8:0:2::5 null'],
]);

story('a routed subnet, however it is spelt', [
  start({ ...ann, netmask: '255.255.255.248', route: ['172.16.0.0 0.0.0.0 1', '10.1.2.3 0.0.0.0 1'] }),
  start({ ...bob, address: '10.9.0.1', netmask: '255.0.0.0', route: '10.2.0.0 255.255.255.252 0.0.0.0 1' }),
  start({ user: 'cy', id: 'c', route: ['10.3.0.0/255.255.0.0\0', '10.4.0.0 255.0.255.0', 'vrf blue'] }),
  ...['192.0.2.7 ann', '192.0.2.8 null', '172.16.9.9 ann', '10.1.2.3 ann', '10.1.2.4 null', '10.2.0.3 bob'],
  ...[
    '10.2.0.4 null',
    '10.3.9.9 cy',
    '10.4.0.1 null',
    interim({ ...ann, address: '10.5.0.1' }),
    '192.0.2.7 null',
  ],
]);

const onLinkPrefixes = { prefix: ['fe80::/64', '2001:db8:1::/64'], netmask: '255.255.255.0' };
story(
  'a prefix that several users list is in doubt, then nobody’s, and costs them none of their own',
  [
    ...[
      start({ ...ann, ...onLinkPrefixes, address6: '2001:db8:1::a' }),
      'fe80::1 null',
      '192.0.2.9 printer',
      1,
    ],
    ...[start({ ...bob, ...onLinkPrefixes, address: B, interfaceId: '::b' }), `${A} ann`, `${B} bob`],
    ...[
      '2001:db8:1::a ann',
      '2001:db8:1::b bob',
      '2001:db8:1::c doubt',
      '192.0.2.3 doubt',
      '192.0.2.9 printer',
    ],
    ...[60, stop(ann), '2001:db8:1::c null', '192.0.2.3 null', `${A} null`, `${B} bob`, '192.0.2.9 printer'],
  ],
  { users: { '192.0.2.9': 'printer' } },
);

const routed = { route: '10.1.0.0/24' };
story('a prefix that is given out again is in doubt until its last user stops or stays silent', [
  ...[start({ ...ann, ...routed }), 100, start({ ...bob, address: B, ...routed }), '10.1.0.1 doubt'],
  ...[20, stop({ ...ann, age: 99 }), '10.1.0.1 bob', 100, start({ ...ann, id: 'a2', ...routed })],
  ...[
    100,
    interim({ ...ann, id: 'a2' }),
    '10.1.0.1 doubt',
    100,
    interim({ ...ann, id: 'a2' }),
    '10.1.0.1 ann',
  ],
]);

story('a prefix goes with the address, and a delegated one to the newer session', [
  ...[
    start({ ...ann, ...routed }),
    10,
    start({ ...bob, ...routed, delegated: '2001:db8::/56' }),
    '10.1.0.1 bob',
  ],
  ...[10, start({ user: 'cy', id: 'c', delegated: '2001:db8::/56' }), '2001:db8::1 cy', `${A} bob`],
]);

story('one user’s sessions share an address until the last one stops', [
  ...[start(ann), 10, start({ ...ann, id: 'service' }), 10, stop({ ...ann, id: 'service' }), `${A} ann`],
  ...[start({ ...ann, id: 'link 2' }), stop(ann), `${A} ann`, stop({ ...ann, id: 'link 2' }), `${A} null`],
]);

story('sessions with one id are told apart, and a Stop that could be either’s puts both in doubt', [
  ...[start(ann), start({ ...bob, id: 'a1', address: B }), `${A} ann`, `${B} bob`, 10, stop({ id: 'a1' })],
  ...[`${A} doubt`, `${B} doubt`, 10, interim(ann), `${A} ann`, stop({ id: 'a1', user: 'bob' }), `${B} null`],
  ...[start({ ...ann, address: '192.0.2.3', station: 'AA-BB' }), `${A} ann`, '192.0.2.3 ann'],
  ...[stop({ id: 'a1', station: 'aa:bb' }), `${A} ann`, '192.0.2.3 null'],
]);

story('an id comes back with the same user and address, and the first session’s Stop comes late', [
  ...[start(ann), 100, stop(ann), 5, start({ ...ann, delay: 0 }), `${A} ann`, 100, stop(ann), 60, start(ann)],
  ...[`${A} ann`, 2, stop({ ...ann, age: 100 }), stop({ ...ann, delay: 62 }), `${A} ann`],
  ...[20, stop({ ...ann, age: 22 }), `${A} null`, 100, interim({ ...ann, age: 60 }), `${A} ann`],
]);

story('a client roams to another server with its session id', [
  ...[
    start(ann),
    10,
    start({ ...ann, ...OTHER }),
    1,
    stop(ann),
    `${A} ann`,
    stop({ ...ann, ...OTHER }),
    `${A} null`,
  ],
  ...[start(bob), 10, interim({ ...bob, ...OTHER, age: 10 }), 10, stop({ ...bob, ...OTHER }), `${A} null`],
]);

story('a stale session never takes its address back, whether or not its Start was seen', [
  ...[start(ann), 10, start({ ...bob, ...OTHER }), 600, interim({ ...ann, age: 610 }), `${A} bob`],
  ...[interim({ user: 'cy', id: 'c', address: A, age: 5000 }), `${A} bob`, 600, interim(ann), `${A} bob`],
  ...[stop({ ...bob, ...OTHER }), `${A} null`, interim({ ...ann, delay: 20 }), `${A} null`],
]);

story('of two claims that cannot be put in order, neither is believed', [
  ...[start(ann), 100, interim(bob), `${A} doubt`, 100, interim({ ...bob, age: 150 }), `${A} bob`],
]);

story(
  'a session that moves to an address beats an older claim, and an overtaken update does not move it back',
  [
    ...[start({ ...ann, address: B }), 10, start(bob), 100, interim({ ...ann, address: B, age: 110 }), 100],
    ...[
      interim({ ...ann, age: 210 }),
      `${A} ann`,
      `${B} null`,
      interim({ ...ann, address: B, age: 160 }),
      `${A} ann`,
    ],
  ],
);

story('a Stop may spell the name in another way', [
  ...[
    start({ ...ann, user: 'ann@example.net' }),
    stop({ id: 'a1', user: 'ann@example.org' }),
    `${A} ann@example.net`,
  ],
  ...[
    stop({ id: 'a1', user: 'EXAMPLE.NET\\Ann' }),
    `${A} null`,
    start(bob),
    stop({ ...bob, user: 'anonymous' }),
  ],
  `${A} null`,
]);

story('servers with the same factory address restart alone, and one behind two proxies as a whole', [
  ...[
    start(ann),
    start({ ...bob, address: B, sender: '198.51.100.8' }),
    5,
    { status: 'on' },
    `${A} null`,
    `${B} bob`,
  ],
  ...[
    5,
    start({ ...ann, id: 'a2' }),
    interim({ ...bob, address: B }),
    5,
    { status: 'off' },
    `${A} null`,
    `${B} null`,
  ],
]);

story('a clock that is set back a little, or a delay that is a date, costs no session', [
  ...[
    start({ ...ann, stamp: 9000 }),
    100,
    interim({ ...ann, stamp: 8800 }),
    70,
    interim({ ...ann, stamp: 8870 }),
  ],
  ...[start({ ...bob, stamp: 8870 }), `${A} bob`, 5, stop({ ...bob, delay: 1_790_000_000 }), `${A} null`],
]);

story('a Start that is sent again an hour later is known by its time stamp', [
  ...[
    start({ ...ann, stamp: 5000 }),
    10,
    start({ ...bob, stamp: 5010 }),
    3600,
    start({ ...ann, stamp: 5000 }),
  ],
  `${A} bob`,
]);

story(
  'a session goes before the static table',
  [`${A} fixed`, start(ann), `${A} ann`, stop(ann), `${A} fixed`],
  { users: { [A]: 'fixed' } },
);

story(
  'a silent session times out, and comes back with its next Interim-Update',
  [start(ann), 500, interim(ann), 500, `${A} ann`, 500, `${A} null`, interim(ann), `${A} ann`],
  { radius: { timeout: '10m' } },
);

story(
  'a full table drops the session not heard of for longest',
  [
    ...[start(ann), start({ ...bob, address: B }), interim(ann)],
    ...[start({ user: 'cy', id: 'c', address: '192.0.2.3' }), `${A} ann`, `${B} null`, '192.0.2.3 cy'],
  ],
  { limits: { sessions: 2 } },
);

story(
  'only the sender’s own secret is believed',
  [
    ...[
      onLink(accounting(start(ann), 'a guess')),
      onLink(accounting(start(ann)), '198.51.100.9'),
      `${A} null`,
    ],
    ...[onLink(accounting(start(ann), 'its own'), '198.51.100.9'), `${A} ann`],
  ],
  { radius: { secrets: { '198.51.100.9': 'its own' } } },
);

story('with feed "server" the link is not read', [start(ann), `${A} null`], { radius: { feed: 'server' } });

story('names that are not UTF-8 stay apart', [
  ...[start({ ...ann, user: Buffer.of(0x7a, 0xe9) }), `${A} z\\xe9`],
  ...[start({ ...bob, user: Buffer.of(0x7a, 0xe8, 0) }), `${A} z\\xe8\\x00`],
]);

test('a damaged request is never believed, and a signed one of any content never throws', () => {
  const random = seeded(2);
  const whole = accounting(start({ ...ann, prefix: '2001:db8::/32', route: '10.0.0.0/8', proxyState: 'p' }));
  assert.deepEqual(decodeRequest(Buffer.concat([whole, Buffer.alloc(9)]), RADIUS_SECRET).user, 'ann');
  for (let round = 0; round < 5000; round++) {
    const damaged = random.damage(whole);
    if (!damaged.equals(whole)) assert.equal(typeof decodeRequest(damaged, RADIUS_SECRET), 'string');
    if (damaged.length < 20) continue;
    const request = decodeRequest(sealed(damaged), RADIUS_SECRET);
    for (const { prefix } of request.assignments ?? [])
      assert.match(prefix, /^([0-9a-f]{8}|[0-9a-f]{32})\/\d+$/);
  }
});
