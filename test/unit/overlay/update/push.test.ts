// The requests that change an appliance.
import assert from 'node:assert/strict';
import { once } from 'node:events';
import { request } from 'node:http';
import { test } from 'node:test';
import { sha256 } from '../../../../image/core/hash.ts';
import { openBundle } from '../../../../image/fleet/update/bundle.ts';
import { Remote } from '../../../../image/fleet/update/remote.ts';
import { authorization, HEAD_SIZE_HEADER } from '../../../../overlay/formats/requests.ts';
import { seeded } from '../../../support/random.ts';
import { KEY, release, SYSTEM, Unit } from '../../../support/update/unit.ts';
import { bootStateOf, makeKey } from '../../../support/updates.ts';
import { eventually } from '../../../support/wait.ts';

async function signed(unit, path, subject = '-', key = KEY) {
  const { nonce } = (await new Remote(unit.host).status()).update;
  return { authorization: await authorization([key.key], { path, nonce, subject }) };
}

async function post(unit, path, headers, body) {
  const response = await fetch(`http://${unit.host}${path}`, {
    method: 'POST',
    headers: { ...headers, connection: 'close' },
    body,
  });
  return `${response.status} ${await response.text()}`;
}

async function updateHeaders(unit, { head, start }) {
  return { ...(await signed(unit, '/update', sha256(head.manifest))), [HEAD_SIZE_HEADER]: start.length };
}

test('a request needs a trusted signature for its own path', async () => {
  using unit = await Unit.start(release('1'));
  const stranger = await signed(unit, '/rollback', '-', makeKey());
  for (const headers of [{}, { authorization: 'Nettap1' }, stranger, await signed(unit, '/update')])
    assert.match(await post(unit, '/rollback', headers), /^401 .*not signed by a key/);
  assert.match(await post(unit, '/update', {}), /^401/);
  assert.deepEqual([unit.writes, unit.events], [[], []]);
});

test('a request works once: not again, not after a reboot, and not on another unit', async () => {
  using unit = await Unit.start(release('1'));
  using twin = await Unit.start(release('1'));
  const headers = await signed(unit, '/rollback');
  assert.match(await post(twin, '/rollback', headers), /^409/);
  assert.match(await post(unit, '/rollback', headers), /^200 .*holds no whole version/);
  assert.match(await post(unit, '/rollback', headers), /^409 .*used before/);
  await unit.install(release('2'));
  assert.match(await post(unit, '/rollback', headers), /^409/);
  assert.equal(unit.version, '2');
});

test('the body must be the bundle that the request names, and whole', async () => {
  using unit = await Unit.start(release('1'));
  const [two, three] = [release('2'), release('3')].map(openBundle);
  const before = await bootStateOf(unit.path);
  assert.match(
    await post(unit, '/update', await updateHeaders(unit, two), three.start),
    /signed for another bundle/,
  );
  assert.match(
    await post(unit, '/update', await updateHeaders(unit, two), two.start.subarray(0, 700)),
    /cut short/,
  );
  const huge = { ...(await updateHeaders(unit, two)), [HEAD_SIZE_HEADER]: 2 ** 30 };
  assert.match(await post(unit, '/update', huge, two.start), /must be a number from 1 to/);
  assert.deepEqual(unit.writes, []);
  assert.match(await post(unit, '/update', await updateHeaders(unit, two), two.start), /cut short/);
  assert.equal(await bootStateOf(unit.path), before);
});

test('a second update is refused while one is under way; a dropped one frees the slot and is resumed', async () => {
  using unit = await Unit.start(release('1'));
  const system = seeded(5).bytes(SYSTEM.length);
  const bundle = openBundle(release('2', { system }));
  const first = request(`http://${unit.host}/update`, {
    method: 'POST',
    headers: await updateHeaders(unit, bundle),
  });
  first.write(Buffer.concat([bundle.start, system.subarray(0, system.length / 2)]));
  (await once(first, 'response'))[0].on('error', () => {});
  await unit.until('installing', '1');
  const remote = new Remote(unit.host);
  await assert.rejects(remote.push(openBundle(release('3')), [KEY.key]), /another update is under way/);

  first.destroy();
  await unit.until('idle', '1');
  const attempt = await remote.push(bundle, [KEY.key]);
  assert.equal(remote.sent, bundle.start.length + system.length / 2 + bundle.manifest.app.size);
  assert.equal((await remote.outcome(attempt, 60_000, () => {})).last.result, 'kept');
});

test("a rollback cancels another sender's update, and that sender is told", async () => {
  using unit = await Unit.start(release('1'));
  const bundle = openBundle(release('2'));
  const slow = request(`http://${unit.host}/update`, {
    method: 'POST',
    headers: await updateHeaders(unit, bundle),
  });
  slow.on('error', () => {}).write(bundle.start);
  let heard = '';
  const [answer] = await once(slow, 'response');
  answer
    .on('error', () => {})
    .on('data', (data) => {
      heard += data;
    });
  await eventually(() => assert.match(heard, /need/));
  assert.equal((await new Remote(unit.host).rollBack([KEY.key])).cancelled, 'the update to 2');
  await eventually(() => assert.match(heard, /the update to 2 was stopped: it was cancelled/));
  assert.equal(unit.agent.state, 'idle');
});

test('of two updates that start at the same moment, one goes through', async () => {
  using unit = await Unit.start(release('1'));
  const bundles = ['2', '3'].map((version) => openBundle(release(version, { code: 'stalls' })));
  const ended = await Promise.allSettled(
    bundles.map((bundle) => new Remote(unit.host).push(bundle, [KEY.key])),
  );
  const winners = ended.filter(({ status }) => status === 'fulfilled');
  assert.equal(winners.length, 1);
  await unit.until('trial', winners[0].value.version);
});

test("a refused block reaches the sender as the appliance's own words", async () => {
  using unit = await Unit.start(release('1'));
  const [bundle, other] = [5, 6].map((seed) =>
    openBundle(release('2', { system: seeded(seed).bytes(SYSTEM.length) })),
  );
  const push = new Remote(unit.host).push({ ...bundle, parts: other.parts }, [KEY.key]);
  await assert.rejects(push, { message: 'block 0 does not match the signed index' });
});

test('hosts are names or addresses, with or without a port', () => {
  const origins = {
    'pop-3': 'http://pop-3:8080',
    '192.0.2.1:80': 'http://192.0.2.1:80',
    '2001:db8::1': 'http://[2001:db8::1]:8080',
    'http://[2001:db8::1]:81/': 'http://[2001:db8::1]:81',
  };
  for (const [host, origin] of Object.entries(origins)) assert.equal(new Remote(host).origin, origin);
  for (const host of ['', 'a b', 'a:99999', 'out/box', 'user@pop-3'])
    assert.throws(() => new Remote(host), /not a host/);
});
