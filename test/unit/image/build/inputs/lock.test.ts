// The real apt, against a repository in a folder.
import assert from 'node:assert/strict';
import { mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { downloadPath } from '../../../../../image/build/2-inputs/downloads.ts';
import { readLock, writeLock } from '../../../../../image/build/2-inputs/lock.ts';
import { withLock } from '../../../../../image/build/pipeline/project.ts';
import { upgradeLock } from '../../../../../image/build/pipeline/upgrade.ts';
import { BadInput } from '../../../../../image/core/errors.ts';
import { sha256 } from '../../../../../image/core/hash.ts';
import { temporaryDirectory } from '../../../../support/cli.ts';
import { seeded } from '../../../../support/random.ts';

const content = (name, version) => `${name} ${version}`;
const input = (name, version, depends = []) => ({
  kind: 'debian',
  name,
  version,
  sha256: sha256(content(name, version)),
  depends,
});
const TODAY = [input('libnettap-test', '2'), input('nettap-test', '2', ['libnettap-test'])];
const RUNTIME = ['base-files', 'libc6', 'libstdc++6'].map((name) => input(name, '1'));

const repository = temporaryDirectory();
const records = [...TODAY, ...RUNTIME].map(({ name, version, sha256, depends }) => {
  writeFileSync(join(repository, `${name}.deb`), content(name, version));
  const file = `Filename: ./${name}.deb\nSize: ${content(name, version).length}\nSHA256: ${sha256}`;
  return `Package: ${name}\nVersion: ${version}\nArchitecture: amd64\nDepends: ${['dpkg', ...depends].join(', ')}\n${file}\n`;
});
writeFileSync(join(repository, 'Packages'), records.join('\n'));
writeFileSync(join(repository, 'sources.list'), `deb [trusted=yes] copy:${repository} ./\n`);
mkdirSync(join(repository, 'none'));
const places = { SourceList: 'sources.list', SourceParts: 'none', Parts: 'none' };
const settings = Object.entries(places).map(([name, file]) => `Dir::Etc::${name} "${repository}/${file}";\n`);
writeFileSync(join(repository, 'apt.conf'), settings.join(''));
process.env.APT_CONFIG = join(repository, 'apt.conf');
process.env.NETTAP_CACHE = temporaryDirectory();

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
  writeFileSync(downloadPath(old.sha256), content('nettap-test', '0'));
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
  assert.equal(readFileSync(downloadPath(TODAY[1].sha256), 'utf8'), content('nettap-test', '2'));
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
