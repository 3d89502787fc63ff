// update, status, rollback and sign, through the command line, against units on files.
import assert from 'node:assert/strict';
import { copyFileSync, mkdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { gzipSync } from 'node:zlib';
import { execa } from 'execa';
import { openSignedBundle } from '../../../../image/fleet/update/bundle.ts';
import { readCount, readPercent } from '../../../../image/fleet/update/options.ts';
import { Remote } from '../../../../image/fleet/update/remote.ts';
import { nettap, temporaryDirectory } from '../../../support/cli.ts';
import { KEY, release, Unit } from '../../../support/update/unit.ts';
import { alteredCopy, makeKey } from '../../../support/updates.ts';
import { unusedPort } from '../../../support/wait.ts';

const run = (args, options) => nettap(args, { env: { NETTAP_KEY: KEY.file }, ...options });
const hostsOf = (units) => units.map(({ host }) => host);

async function fleet(t, versions) {
  const units = await Promise.all(versions.map((bundle) => Unit.start(bundle)));
  t.after(() => {
    for (const unit of units) unit[Symbol.dispose]();
  });
  return units;
}

async function update(hosts, ...args) {
  const { exitCode, stdout, stderr } = await run(['update', ...hosts, ...args, '--json']);
  return { exitCode, stderr, results: JSON.parse(stdout).map(({ result }) => result) };
}

test('sign, update, status and rollback, with the bundle where the build puts it', async () => {
  using unit = await Unit.start(release('1.0'));
  const cwd = temporaryDirectory();
  mkdirSync(join(cwd, 'out/box'), { recursive: true });
  copyFileSync(release('1.1', { signers: [] }), join(cwd, 'out/box/update.tar'));
  assert.match((await run(['sign', 'out/box/update.tar'], { cwd })).stdout, /box +1\.1 .* 1 signature/);
  const updated = await run(['update', unit.host], { cwd });
  assert.match(updated.stdout, /updated +1\.1 +[\d.]+ kB sent/, updated.stderr);
  assert.match((await run(['status', unit.host])).stdout, /box +inline +1\.1 +b +1\.0 +idle/);
  const back = await run(['rollback', unit.host]);
  assert.deepEqual([back.exitCode, back.stdout], [0, `${unit.host} runs 1.0 in slot a`]);
});

test('rollback ends a trial', async () => {
  using unit = await Unit.start(release('1'));
  unit.install(release('2', { code: 'stalls' }));
  await unit.until('trial', '2');
  assert.equal((await run(['rollback', unit.host])).stdout, `${unit.host} runs 1 in slot a`);
  assert.equal(unit.last.reason, 'a rollback was asked for');
});

test('a rollout goes canary first, in waves, stops at the first rollback, and carries on later', async (t) => {
  const [old, next] = [release('1'), release('2')];
  const units = await fleet(t, [next, old, old, old, old, old]);
  const bad = await update(hostsOf(units.slice(1)), '--bundle', release('2', { code: 'crashes' }));
  assert.deepEqual(bad.results, ['rolled-back', 'not-tried', 'not-tried', 'not-tried', 'not-tried']);
  assert.match(bad.stderr, /rolled back: the application exited with status 1/);
  assert.equal(bad.exitCode, 1);
  assert.deepEqual(units[2].writes, []);

  units[2].health = { healthyFor: 0, failures: 1, lastFailure: 'this unit is different' };
  const stopped = await update(hostsOf(units), '--bundle', next, '--wave', '3');
  assert.deepEqual(stopped.results, [
    'current',
    'updated',
    'rolled-back',
    'updated',
    'not-tried',
    'not-tried',
  ]);
  assert.ok(stopped.stderr.includes(`Wave 1 of 3: ${units[1].host}\n`), stopped.stderr);

  units[2].health = undefined;
  const done = await update(hostsOf(units), '--bundle', next);
  assert.deepEqual(done.results, ['current', 'current', 'updated', 'current', 'updated', 'updated']);
  assert.equal(done.exitCode, 0);
});

test('each board of a fleet has its canary, and a silent host holds the rollout back', async (t) => {
  const units = await fleet(t, [release('1'), release('1'), release('1', { name: 'rack' })]);
  const hosts = [...hostsOf(units), `127.0.0.1:${await unusedPort()}`];
  const bundles = ['--bundle', release('2'), '--bundle', release('2', { name: 'rack' })];
  const held = await update(hosts, ...bundles);
  assert.deepEqual(held.results, ['not-tried', 'not-tried', 'not-tried', 'unreachable']);
  const { results, stderr, exitCode } = await update(hosts, ...bundles, '--skip-unreachable');
  assert.deepEqual([exitCode, results], [1, ['updated', 'updated', 'updated', 'unreachable']]);
  assert.ok(stderr.includes(`Wave 1 of 2: ${hosts[0]} ${hosts[2]}\n`), stderr);
});

test('bad bundles and bad usage are refused by name, and the card is untouched', async () => {
  using unit = await Unit.start(release('2'));
  const good = release('3');
  const flip = (at) => alteredCopy(good, (bytes) => bytes.fill(bytes.at(at) ^ 1, at, at + 1));
  const files = [
    [flip(100_000), /system\.img is damaged or altered near byte 65536/],
    [alteredCopy(good, (bytes) => bytes.subarray(0, 200_000)), /cut short in system\.img/],
    [alteredCopy(good, gzipSync), /compressed; unpack it/],
    [unit.path, /whole-disk image, which is for nettap flash/],
    [release('3', { signers: [] }), /not signed/],
  ];
  for (const [path, message] of files) assert.throws(() => openSignedBundle(path), message);
  assert.throws(() => readCount('wave', '0'), /--wave must be a whole number/);
  assert.throws(() => readPercent('101'), /--percent must be a whole number from 0 to 100/);
  assert.throws(() => new Remote('update.tar'), /is not a host/);
  const cases = [
    [['--bundle', release('3', { name: 'rack' })], 2, /is the board box, and the bundle is for rack/],
    [['--bundle', release('1')], 1, /older than the running 2/],
    [['--bundle', good, '--key', makeKey().file], 1, /request is not signed by a key/],
  ];
  for (const [args, status, message] of cases) {
    const { exitCode, stderr } = await run(['update', unit.host, ...args]);
    assert.match(stderr, message);
    assert.equal(exitCode, status);
  }
  assert.deepEqual(unit.writes, []);
});

test('GNU tar reads a bundle and OpenSSL checks its signature; signing late gives the same bytes', async () => {
  const cwd = temporaryDirectory();
  const signed = join(cwd, 'signed.tar');
  await run(['sign', release('1', { signers: [] }), '--out', signed, '--key', KEY.file, '--key', KEY.file]);
  assert.ok(readFileSync(signed).equals(readFileSync(release('1'))));
  const { stdout } = await execa('tar', ['xvf', signed], { cwd });
  assert.deepEqual(stdout.split('\n'), ['manifest.json', 'manifest.sig', 'index', 'system.img', 'app.img']);
  const verify = [
    'pkeyutl',
    '-verify',
    '-inkey',
    KEY.file,
    '-rawin',
    '-in',
    'manifest.json',
    '-sigfile',
    'manifest.sig',
  ];
  assert.match((await execa('openssl', verify, { cwd })).stdout, /Verified Successfully/);
});
