import assert from 'node:assert/strict';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { downloadPath } from '../../../../../image/build/2-inputs/downloads.ts';
import { readLock, writeLock } from '../../../../../image/build/2-inputs/lock.ts';
import { withLock } from '../../../../../image/build/pipeline/project.ts';
import { upgradeLock } from '../../../../../image/build/pipeline/upgrade.ts';
import { BadInput } from '../../../../../image/core/errors.ts';
import {
  becomeHost,
  contentOf,
  debianSite,
  debianInput as input,
  signer,
} from '../../../../support/build/debian-mirror.ts';
import { temporaryDirectory } from '../../../../support/cli.ts';
import { seeded } from '../../../../support/random.ts';

const TODAY = [input('libnettap-test', '2'), input('nettap-test', '2', ['libnettap-test'])];
const runtime = (release) => ['base-files', 'libc6', 'libstdc++6'].map((name) => input(name, `${release}.1`));

const key = signer();
const site = await debianSite(key);
site.publish('/debian', 'bookworm', [...TODAY, ...runtime(12)]);
site.publish('/debian', 'trixie', runtime(13));
becomeHost(site, `deb [signed-by=${key.keyring}] ${site.url}/debian trixie main`);

function lockWith(inputs) {
  const lockFile = join(temporaryDirectory(), 'nettap.lock');
  if (inputs) writeLock(lockFile, inputs);
  return lockFile;
}

const resolve = (lockFile, locked) =>
  withLock({ lockFile, locked }, (resolver) => resolver.debianPackages(['nettap-test']));
const DROPPED = [TODAY[0], input('nettap-test', '1', ['libnettap-test'])];

test('a first build locks a package and its libraries', async () => {
  const lockFile = lockWith();
  await assert.rejects(resolve(lockFile, true), /--locked needs/);
  await resolve(lockFile);
  assert.deepEqual(readLock(lockFile), TODAY);
  await resolve(lockFile, true);
});

test('a version that the mirror has dropped stops a locked build, and no other', async () => {
  const lockFile = lockWith(DROPPED);
  await assert.rejects(resolve(lockFile, true), /debian:nettap-test moved from 1 to 2/);
  assert.deepEqual(readLock(lockFile), DROPPED);
  await resolve(lockFile);
  assert.deepEqual(readLock(lockFile), TODAY);
});

test('a locked version that the cache still has is kept, until it is upgraded', async () => {
  const old = input('nettap-test', '0');
  writeFileSync(downloadPath(old.sha256), contentOf(old));
  const lockFile = lockWith([old]);
  assert.deepEqual(await resolve(lockFile), [old]);
  const upgraded = await upgradeLock(lockFile, [old]);
  assert.deepEqual(
    upgraded.filter(({ name }) => name.includes('nettap')),
    TODAY,
  );
});

test('a locked build refuses other bytes under the same version, and an input that is not locked', async () => {
  const forged = lockWith([TODAY[0], { ...TODAY[1], sha256: '0'.repeat(64) }]);
  await assert.rejects(resolve(forged, true), /nettap-test 2 moved from the SHA-256 0{64} to/);
  await assert.rejects(
    resolve(lockWith([TODAY[1]]), true),
    /debian:libnettap-test 2 is not in the lock file/,
  );
});

test('a damaged download is fetched again', async () => {
  writeFileSync(downloadPath(TODAY[1].sha256), 'damaged');
  await resolve(lockWith(TODAY), true);
  assert.equal(readFileSync(downloadPath(TODAY[1].sha256), 'utf8'), contentOf(TODAY[1]));
});

test('a damaged lock file is read or refused by name', () => {
  const random = seeded(1);
  const lockFile = lockWith(TODAY);
  const whole = readFileSync(lockFile);
  for (let round = 0; round < 200; round++) {
    writeFileSync(lockFile, random.damage(whole));
    try {
      assert.equal(readLock(lockFile).length, TODAY.length);
    } catch (error) {
      assert.ok(error instanceof BadInput && error.message.includes('nettap.lock'), error.stack);
    }
  }
});

test('the snapshot archive serves a locked version that the mirror has dropped, if its bytes are the locked ones', async () => {
  const old = input('nettap-test', '1.5');
  site.archive(old, 'other bytes');
  await assert.rejects(resolve(lockWith([old]), true), /moved from 1.5 to 2/);
  site.archive(old);
  assert.deepEqual(await resolve(lockWith([old]), true), [old]);
});

test("the release is the board's, else the lock's, else 12, whatever the host runs", async () => {
  const libc = async (lockFile, release, locked) =>
    (await withLock({ lockFile, locked }, (resolver) => resolver.debianPackages(['libc6'], release)))[0]
      .version;
  const shared = lockWith();
  assert.deepEqual([await libc(shared, 13), await libc(shared)], ['13.1', '12.1']);
  assert.deepEqual([await libc(shared, 13, true), await libc(shared, 12, true)], ['13.1', '12.1']);
  const madeOn13 = lockWith([runtime(13)[0]]);
  assert.deepEqual([await libc(madeOn13), await libc(madeOn13, 12)], ['13.1', '12.1']);
  const upgraded = await upgradeLock(madeOn13, readLock(madeOn13));
  assert.deepEqual(
    upgraded.filter(({ name }) => name === 'libc6').map(({ version }) => version),
    ['13.1', '12.1'],
  );
});

test('a lock holds every version of an npm package that a board uses, and no other', async () => {
  const lockFile = lockWith();
  const left = (version) => ({ ...input('left', version), kind: 'npm', depends: undefined });
  const build = (board, versions, locked) =>
    withLock({ lockFile, locked }, async (resolver) => resolver.accept(versions.map(left), board));
  const versions = () => readLock(lockFile).map(({ version }) => version);
  await build('a', ['1', '2']);
  await build('b', ['3']);
  await build('a', ['2', '1'], true);
  await build('b', ['3'], true);
  await assert.rejects(build('a', ['1', '4'], true), /npm:left moved from 2 to 4/);
  await build('a', ['1', '4']);
  assert.deepEqual(versions(), ['1', '3', '4']);
});
