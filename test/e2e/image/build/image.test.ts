// What `build` makes, read by other programs and without booting.

import assert from 'node:assert/strict';
import {
  chmodSync,
  copyFileSync,
  cpSync,
  existsSync,
  mkdirSync,
  readdirSync,
  readFileSync,
  writeFileSync,
} from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { Spec, Validation } from '@cyclonedx/cyclonedx-library';
import { execa } from 'execa';
import { shippedBoards } from '../../../../image/build/1-board/layers.ts';
import { cachedSets } from '../../../../image/build/2-inputs/freebsd-sets.ts';
import { npmTools } from '../../../../image/build/2-inputs/npm.ts';
import { strippedNode } from '../../../../image/build/5-system/node.ts';
import { readContent } from '../../../../image/build/support/tree/content.ts';
import { hashFile } from '../../../../image/core/hash.ts';
import { buildImage, skipWithoutSets, writeBoard } from '../../../support/boards.ts';
import { assertMargin } from '../../../support/build/margin.ts';
import { nettap, temporaryDirectory } from '../../../support/cli.ts';
import { seeded } from '../../../support/random.ts';

const FREEBSD = { skip: skipWithoutSets() };
const hashesIn = (folder) => Promise.all(readdirSync(folder).map((name) => hashFile(join(folder, name))));

async function checkSbom(path, inputs) {
  const validator = new Validation.JsonStrictValidator(Spec.Version.v1dot6);
  const text = readFileSync(path, 'utf8');
  assert.equal(await validator.validate(text), null);
  assert.notEqual(await validator.validate(text.replace('"id": "BSD-2-Clause"', '"id": "BSD-2"')), null);
  const { components } = JSON.parse(text);
  for (const { name, version, sha256, shipped } of inputs) {
    const component = components.find((candidate) => candidate.name === name);
    assert.deepEqual([component.version, component.hashes[0].content], [version, sha256]);
    assert.ok(!shipped || component.licenses.length > 0, `${name} has a licence`);
  }
}

function overlay(files) {
  const folder = temporaryDirectory();
  mkdirSync(join(folder, 'etc'));
  for (const [name, content] of Object.entries(files)) writeFileSync(join(folder, 'etc', name), content);
  return folder;
}

async function slotStart(disk) {
  assert.match((await execa('sfdisk', ['--verify', disk])).stdout, /No errors detected/);
  return JSON.parse((await execa('sfdisk', ['--json', disk])).stdout).partitiontable.partitions[2].start;
}

test('with no board named, build makes the module and the QEMU images', async () => {
  const cwd = temporaryDirectory();
  const { exitCode, stderr } = await nettap(['build'], { cwd });
  assert.equal(exitCode, 0, stderr);
  assert.ok(existsSync(join(cwd, 'out/nettap.ko')));
  if (!cachedSets()) assert.match(stderr, /Skipping qemu-freebsd.*nettap fetch/);
  for (const board of cachedSets() ? ['qemu-linux', 'qemu-freebsd'] : ['qemu-linux']) {
    const folder = join(cwd, 'out', board);
    const { outputs, inputs } = JSON.parse(readFileSync(join(folder, 'manifest.json'), 'utf8'));
    assert.deepEqual(readdirSync(folder), [
      'disk.img',
      'disk.img.bmap',
      'manifest.json',
      'sbom.cdx.json',
      'update.tar',
    ]);
    await checkSbom(join(folder, 'sbom.cdx.json'), inputs);
    assert.ok(outputs['disk.img'].size < 128e6);
    for (const [name, { sha256 }] of Object.entries(outputs))
      assert.equal(await hashFile(join(folder, name)), sha256);
  }
  assert.equal((await nettap(['build', '--locked'], { cwd })).exitCode, 0);
});

test('sfdisk and unsquashfs read a Linux disk, which has its overlay and no shell', async () => {
  const { disk, manifest } = await buildImage({
    extends: 'qemu-linux',
    overlays: [overlay({ motd: 'hello' })],
  });
  const at = ['-o', String((await slotStart(disk)) * 512 + 512)];
  const { stdout } = await execa('unsquashfs', [...at, '-l', '-d', '', disk]);
  assert.match(stdout, /^\/usr\/bin\/node$/m);
  assert.match(stdout, /^\/usr\/share\/nettap\/notices\/GPL-2$/m);
  const shipped = manifest.inputs.filter((input) => input.shipped).map(({ name }) => name);
  for (const name of ['ajv', 'tar']) assert.ok(shipped.includes(name), `the supervisor holds ${name}`);
  for (const name of shipped)
    assert.ok(stdout.split('\n').includes(`/usr/share/nettap/notices/${name}`), `the notice of ${name}`);
  assert.doesNotMatch(stdout, /\/(sh|dash|bash|busybox|login|sshd|shadow)$/m);
  assert.equal((await execa('unsquashfs', [...at, '-cat', disk, 'etc/motd'])).stdout, 'hello');
});

test('sfdisk and Sleuth Kit read a FreeBSD disk, where a tunable stays text', FREEBSD, async () => {
  const tunables = { 'hw.ata.ata_dma': 0, 'site.note': '$(reboot) `x` #\\ ;' };
  const { disk } = await buildImage({ extends: 'qemu-freebsd', tunables });
  const at = ['-o', String(await slotStart(disk))];
  assert.match((await execa('fsstat', [...at, disk])).stdout, /File System Type: UFS 2/);
  assert.match((await execa('fls', [...at, '-r', '-p', disk])).stdout, /boot\/kernel\/nettap.ko.gz/);
  const { stdout } = await execa('fcat', [...at, '/boot/loader.conf', disk]);
  for (const [name, value] of Object.entries(tunables))
    assert.ok(stdout.split('\n').includes(`${name}="${value}"`), stdout);
});

test('every board for hardware builds', FREEBSD, async () => {
  for (const name of shippedBoards().filter((board) => !board.startsWith('qemu'))) {
    // The default card would take seconds to hash.
    const { board, disk, manifest } = await buildImage({ extends: name, flash: { size: '128MB' } });
    const at = ['-o', String(await slotStart(disk))];
    assert.match(
      (await execa('fcat', [...at, '/boot/load.list', disk])).stdout,
      new RegExp(`/${board.watchdog.driver.replace('auto', 'wdatwd')}.ko`),
    );
    assert.equal(readContent({ path: disk, size: manifest.layout.size }, 510, 2).toString('hex'), '55aa');
  }
});

test('a failed build says why and leaves the previous outputs whole', async () => {
  const cwd = temporaryDirectory();
  const build = (fields) => nettap(['build', writeBoard({ extends: 'qemu-linux', ...fields })], { cwd });
  await build({});
  const before = await hashesIn(join(cwd, 'out/qemu-linux'));
  const large = overlay({ 'large.bin': seeded(1).bytes(9_000_000) });
  for (const [fields, status, expected] of [
    [
      { overlays: [large] },
      1,
      /does not fit: .* [\d.]+ MB more than a slot's 55.6 MB.*usr\/bin\/node.*etc\/large.bin/s,
    ],
    [{ drivers: ['e100e'] }, 2, /no module "e100e". Did you mean "e100/],
    [{ programs: ['/bin/nothing'] }, 2, /no program \/bin\/nothing/],
  ]) {
    const { exitCode, stderr } = await build(fields);
    assert.match(stderr, expected);
    assert.equal(exitCode, status);
  }
  assert.deepEqual(await hashesIn(join(cwd, 'out/qemu-linux')), before);
});

test('a build mends its outputs, and follows SOURCE_DATE_EPOCH', async () => {
  const cwd = temporaryDirectory();
  const disk = join(cwd, 'out/qemu-linux/disk.img');
  const build = async (env = {}) => {
    await nettap(['build', 'qemu-linux'], { cwd, env, reject: true });
    return hashFile(disk);
  };
  const first = await build();
  writeFileSync(disk, 'damaged');
  assert.equal(await build(), first);
  assert.notEqual(await build({ SOURCE_DATE_EPOCH: '1700000000' }), first);
});

// Debian 13 takes a minute to unpack and pack, and is left to the debian campaign.
for (const board of ['qemu-linux', 'qemu-freebsd']) {
  test(`${board} leaves 4 MiB of the smallest card's slot`, { skip: skipWithoutSets(board) }, async () => {
    assertMargin((await buildImage({ extends: board })).manifest);
  });
}

test("a board's hooks run at every build, and a failing one leaves the outputs alone", async () => {
  const cwd = temporaryDirectory();
  cpSync(join(import.meta.dirname, '../../../support/build/hooked'), cwd, { recursive: true });
  const disk = join(cwd, 'out/hooked/disk.img');
  const build = (SITE) => nettap(['build', 'hooked.json', '--json'], { cwd, env: { SITE } });
  for (const site of ['Perth', 'Oslo']) {
    const { stdout, stderr, exitCode } = await build(site);
    assert.equal(exitCode, 0, stderr);
    assert.equal(JSON.parse(stdout).boards[0].board, 'hooked');
    const at = String((await slotStart(disk)) * 512 + 512);
    assert.equal(
      (await execa('unsquashfs', ['-o', at, '-cat', disk, 'etc/site'])).stdout,
      `hooked at ${site}`,
    );
    assert.ok(readFileSync(join(cwd, 'sums'), 'utf8').startsWith(await hashFile(disk)));
  }
  const before = await hashFile(disk);
  const { exitCode, stderr } = await build('');
  assert.match(stderr, /SITE is not set.*The hook .*site.ts failed/s);
  assert.equal(exitCode, 1);
  assert.equal(await hashFile(disk), before);
});

test("the image's Node still unwinds its own stack", async () => {
  const { node } = await strippedNode((await npmTools())[0]);
  const program = join(temporaryDirectory(), 'node');
  copyFileSync(node.path, program);
  chmodSync(program, 0o755);
  const { stderr } = await execa(program, ['-e', 'process.abort()'], { reject: false });
  assert.match(stderr, /Native stack trace -+\s+1: .*\n +2: /);
});
