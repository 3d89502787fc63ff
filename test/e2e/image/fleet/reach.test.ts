// No update leaves a unit out of reach, and rollouts carry on where they were.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { openBundle } from '../../../../image/fleet/update/bundle.ts';
import { rollBackOn } from '../../../../image/fleet/update/changes.ts';
import { remotesOf } from '../../../../image/fleet/update/hosts.ts';
import { channelLockouts } from '../../../../image/fleet/update/publish.ts';
import { Remote } from '../../../../image/fleet/update/remote.ts';
import { rollOut } from '../../../../image/fleet/update/rollout.ts';
import { serveChannel } from '../../../support/update/channel.ts';
import { KEY, release, Unit } from '../../../support/update/unit.ts';
import { makeKey } from '../../../support/updates.ts';

const OTHER_KEY = makeKey();
const CHANGE = { keys: [KEY.key], timeout: 60_000 };
const managed = (management) => ({ board: { management: { port: 8080, ...management } } });
const FIXED = managed({ address: '192.0.2.10/24' });

async function update(units, bundle, options) {
  const opened = openBundle(bundle);
  const rollout = { ...CHANGE, canaries: 1, waveSize: 10, bundleFor: () => opened, ...options };
  return (await rollOut(remotesOf(units.map(({ host }) => host)), rollout)).map(({ result }) => result);
}

async function fleet(t, ...versions) {
  const units = await Promise.all(versions.map((version) => Unit.start(release(version))));
  for (const unit of units) t.after(() => unit[Symbol.dispose]());
  return units;
}

test('what the host can see is refused before any write, unless it is a hand-over', async () => {
  using unit = await Unit.start(release('1', FIXED));
  const cases = [
    [{ ...FIXED, update: { keys: [] } }, /trusts no key/],
    [{ ...FIXED, update: { keys: [OTHER_KEY.text] } }, /trusts none of the keys given/],
    [{ board: { ports: {} } }, /has no management port/],
    [managed({}), /with no management address/],
    [managed({ address: '192.0.2.11/24' }), /moves the unit from 192\.0\.2\.10 port 8080 to 192\.0\.2\.11/],
    [managed({ address: '192.0.2.10/24', port: 81 }), /to 192\.0\.2\.10 port 81/],
    [{ ...FIXED, update: { channel: 'http://cdn.example' } }, /dns lists no server/],
  ];
  for (const [options, message] of cases)
    await assert.rejects(update([unit], release('2', options)), message);
  assert.deepEqual(unit.writes, []);

  assert.deepEqual(await update([unit], release('2', cases[1][0]), { handOver: true }), ['updated']);
  const theirs = { ...CHANGE, keys: [OTHER_KEY.key] };
  await assert.rejects(rollBackOn(new Remote(unit.host), theirs), /not rolled back to 1: it trusts none/);
  assert.equal((await rollBackOn(new Remote(unit.host), { ...theirs, handOver: true })).version, '1');
});

test('a client that checks nothing cannot lock a unit either', async () => {
  using unit = await Unit.start(release('1'));
  for (const keys of [[], [OTHER_KEY.text]]) {
    const push = new Remote(unit.host).push(openBundle(release('2', { update: { keys } })), [KEY.key]);
    await assert.rejects(push, /trusts none of the keys that signed/);
  }
  await unit.install(release('2', { update: { keys: [] } }));
  assert.deepEqual(
    [unit.version, unit.last.reason],
    ['1', 'it trusts no key, so it could never be updated again'],
  );
});

test('publish refuses what would cut the channel off', async () => {
  using site = await serveChannel();
  await site.put(release('1', site));
  const lockouts = async (options, key = KEY) =>
    (await channelLockouts(site.root, openBundle(release('2', options)), [key.key])).join();
  const theirs = { update: { ...site.update, keys: [OTHER_KEY.text] } };
  assert.equal(await lockouts(site), '');
  assert.match(await lockouts({}), /follows no channel/);
  assert.match(await lockouts(theirs), /trusts none of the keys/);
  assert.match(await lockouts(theirs, OTHER_KEY), /the units run now would refuse it/);
  assert.match(await lockouts({ ...site, ...managed({}) }), /neither an address nor DHCP/);
});

test('a version is kept only once the operator has reached it and its ports work', async () => {
  using unit = await Unit.start(release('1'));
  const remote = new Remote(unit.host);
  const ignore = () => {};
  const attempt = await remote.push(openBundle(release('2')), [KEY.key], ignore, 'signature');
  await assert.rejects(remote.outcome(attempt, 100, ignore), /no verdict/);
  await unit.until('trial', '2');
  assert.equal((await remote.status()).update.unconfirmed, attempt.id, 'a keyless look is not enough');
  assert.equal((await remote.outcome(attempt, 60_000, ignore, CHANGE)).last.result, 'kept');

  await remote.push(openBundle(release('3', { bootTimeout: 1 })), [KEY.key]);
  await unit.until('idle', '2');
  assert.match(unit.last.reason, /^the operator did not reach it within/);

  unit.applied = () => unit.workingPorts.pop();
  unit.workingPorts = ['inside', 'outside'];
  await unit.install(release('4', { bootTimeout: 1 }));
  assert.deepEqual(
    [unit.version, unit.last.reason],
    ['2', 'the port outside worked before, and does not now'],
  );
});

test('run again, a rollout waits for the trial that it left, and confirms it', async (t) => {
  const units = await fleet(t, '1', '1', '1');
  const bundle = release('2');
  units[1].health = { healthyFor: 0, failures: 0 };
  await new Remote(units[1].host).push(openBundle(bundle), [KEY.key], undefined, 'signature');
  await units[1].until('trial', '2');
  assert.deepEqual(await update(units, bundle, { timeout: 1 }), ['not-tried', 'failed', 'not-tried']);
  units[1].health = undefined;
  assert.deepEqual(await update(units, bundle), ['updated', 'updated', 'updated']);
});

test('in a mixed fleet each version has its canary, and a unit that is ahead is left alone', async (t) => {
  const units = await fleet(t, '3', '1.1', '1.1', '1.0', '1.0');
  units[3].health = { healthyFor: 0, failures: 1 };
  assert.deepEqual(await update(units, release('2')), [
    'newer',
    'updated',
    'not-tried',
    'rolled-back',
    'not-tried',
  ]);
});
