import assert from 'node:assert/strict';
import { test } from 'node:test';
import { decodeRequest } from '../../../../apps/netcounter/radius/packet.ts';
import { accounting, onLink, RADIUS_SECRET, sealed } from '../../../support/netcounter/frames.ts';
import { finish, startCounter } from '../../../support/netcounter/rig.ts';
import { seeded } from '../../../support/random.ts';

const A = '192.0.2.1';
const B = '192.0.2.2';
const ann = { user: 'ann', id: 'a1', address: A };
const bob = { user: 'bob', id: 'b1', address: A };
const start = (fields) => ({ status: 'start', ...fields });
const interim = (fields) => ({ status: 'interim', ...fields });
const stop = (fields) => ({ status: 'stop', ...fields });

/** Steps are requests, whole packets, seconds to wait, and "ADDRESS USER": who is charged for a packet. */
function story(name, steps, settings = {}) {
  test(name, async () => {
    const counter = await startCounter(settings);
    const expected = {};
    let size = 64;
    for (const step of steps) {
      if (typeof step === 'number') counter.advance(step * 1000);
      else if (Buffer.isBuffer(step)) counter.inject('inside', step);
      else if (typeof step === 'object') counter.radius(step);
      else {
        const [address, user] = step.split(' ');
        size = Math.round(size * 1.37);
        expected[user] = (expected[user] ?? 0) + size;
        counter.upload(address, size);
      }
    }
    assert.deepEqual(await finish(counter), expected);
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
  ...[start({ ...ann, prefix: '2001:db8:a::/64' }), 10, start(bob), `${A} bob`, '2001:db8:a::1 null'],
  ...[interim(ann), `${A} bob`, stop(ann), `${A} bob`],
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
  ...[`${A} ann`, '2001:db8:0:1::5 null'],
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

test('under loss, repetition and delay, no byte goes to a user who does not hold the address', async () => {
  const random = seeded(21);
  const counter = await startCounter();
  const holders = new Map();
  const expected = {};
  const sent = [];
  for (let second = 0; second < 3000; second++) {
    counter.advance(3000);
    const address = `192.0.2.${random.below(8)}`;
    const tell = (fields) => {
      sent.push({ second, fields, packet: onLink(accounting(fields)) });
      counter.inject('inside', sent.at(-1).packet);
    };
    if (random.below(3) === 0) {
      if (holders.has(address) && random.below(2) === 0) tell(stop(holders.get(address)));
      holders.set(address, { user: `u${random.below(20)}`, id: `s${second}`, address });
      tell(start(holders.get(address)));
    } else if (holders.has(address)) tell(interim(holders.get(address)));

    const old = random.pick(sent.slice(-20));
    if (old && random.below(2) === 0) counter.inject('inside', old.packet);
    else if (old) counter.radius({ ...old.fields, delay: (second - old.second) * 3 });
    for (const [held, { user }] of holders) {
      counter.upload(held, 100);
      expected[user] = (expected[user] ?? 0) + 100;
    }
  }
  assert.deepEqual(await finish(counter), expected);
});

test('a damaged request is never believed, and a signed one of any content never throws', () => {
  const random = seeded(2);
  const whole = accounting(start({ ...ann, prefix: '2001:db8::/32', route: '10.0.0.0/8', proxyState: 'p' }));
  assert.deepEqual(decodeRequest(Buffer.concat([whole, Buffer.alloc(9)]), RADIUS_SECRET).user, 'ann');
  for (let round = 0; round < 5000; round++) {
    const damaged = random.damage(whole);
    if (!damaged.equals(whole)) assert.equal(typeof decodeRequest(damaged, RADIUS_SECRET), 'string');
    if (damaged.length < 20) continue;
    const request = decodeRequest(sealed(damaged), RADIUS_SECRET);
    for (const prefix of request.prefixes ?? []) assert.match(prefix, /^([0-9a-f]{8}|[0-9a-f]{32})\/\d+$/);
  }
});
