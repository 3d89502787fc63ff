// Whatever flash refuses, it refuses before the first write.
import assert from 'node:assert/strict';
import { existsSync, linkSync, readFileSync, truncateSync, writeFileSync } from 'node:fs';
import { dirname } from 'node:path';
import { test } from 'node:test';
import { gzipSync } from 'node:zlib';
import { execa } from 'execa';
import { hashFile } from '../../../../../image/core/hash.ts';
import { checkDisk } from '../../../../../image/fleet/flash/target.ts';
import { partitionOf } from '../../../../../overlay/formats/partitions.ts';
import { cardFile, fileOf, newPath, overwrite, tinyBundle, tinyImage } from '../../../../support/cards.ts';
import { nettap, temporaryDirectory } from '../../../../support/cli.ts';
import { image, refuses } from '../../../../support/flashing.ts';

const card = cardFile(image.size, 'old');

/** A disk as lsblk describes it. */
function disk(path, fields) {
  const usual = {
    type: 'disk',
    size: 4e9,
    vendor: 'Generic ',
    model: 'CF  Card',
    tran: 'usb',
    'log-sec': 512,
  };
  return { path, ...usual, rm: true, hotplug: true, ro: false, mountpoints: [null], ...fields };
}

const mounted = (path, place) => ({ children: [disk(path, { type: 'part', mountpoints: [place] })] });

test('field fault: a card that is one sector too small is refused, naming both sizes', async () => {
  const small = cardFile(image.size - 512, 'old');
  const before = await hashFile(small);
  const { exitCode, stderr } = await nettap(['flash', image.path, small, '--yes']);
  assert.equal(exitCode, 2);
  assert.match(stderr, new RegExp(`too small.*${image.size - 512} bytes.*${image.size} bytes`));
  assert.equal(await hashFile(small), before);
});

test('field fault: an update bundle is refused by name, compressed or not', async () => {
  const bundle = await tinyBundle(image);
  await refuses(bundle, card, /is an update bundle.*disk\.img.*nettap update/);
  await refuses(fileOf(gzipSync(readFileSync(bundle))), card, /is an update bundle/);
});

test('a file that is no nettap disk image is refused', async () => {
  await refuses(fileOf(''), card, /not a nettap disk image/);
  await refuses(fileOf('<html>404</html>'), card, /not a nettap disk image/);
  await refuses(newPath('absent'), card, /There is no file/);
  await refuses(dirname(image.path), card, /is a folder/);
  const foreign = cardFile(image.size);
  await execa('sfdisk', [foreign], { input: 'label: gpt\n,,\n' });
  await refuses(foreign, card, /it has other partitions/);
});

test('an image that is cut short or damaged is refused', async () => {
  const short = tinyImage().path;
  truncateSync(short, image.size - 512);
  await refuses(short, card, /cut short/);
  const { start, size } = partitionOf(image.table, 'a');
  for (const at of [start, start + image.system.length - 1, start + size - image.app.length]) {
    const { path } = tinyImage();
    await overwrite(path, at, Buffer.of(readFileSync(path)[at] ^ 1));
    await refuses(path, card, /In slot a .* is damaged/);
  }
});

test('a compressed image that is cut short, or holds two, is refused', async () => {
  const packed = gzipSync(readFileSync(image.path), { level: 1 });
  await refuses(fileOf(packed.subarray(0, -4)), card, /cannot be unpacked as gzip/);
  await refuses(fileOf(Buffer.concat([packed, packed])), card, /more than its one image/);
  const { stdout } = await execa('zstd', ['-c', image.path], {
    encoding: 'buffer',
    stripFinalNewline: false,
  });
  await refuses(fileOf(stdout.subarray(0, -4)), card, /cannot be unpacked as zstd/);
});

test('a target that is absent, a folder or the image itself is refused', async () => {
  const absent = newPath('sdb');
  await refuses(image.path, absent, /There is no disk or file.*truncate/, card);
  assert.ok(!existsSync(absent));
  await refuses(image.path, temporaryDirectory(), /neither a disk nor a regular file/, card);
  const alias = newPath('alias');
  linkSync(image.path, alias);
  await refuses(image.path, alias, /the image itself/);
});

test('a system disk, swap space, a volume group and an empty reader are refused', () => {
  const cases = [
    [mounted('/dev/sdx2', '/'), /system disk: \/dev\/sdx2 is mounted on \//],
    [mounted('/dev/sdx1', '/boot/efi'), /system disk/],
    [mounted('/dev/sdx3', '[SWAP]'), /system disk: \/dev\/sdx3 is swap space/],
    [mounted('/dev/sdx1', '/media/card'), /in use: \/dev\/sdx1 is mounted on \/media\/card/],
    [{ children: [disk('/dev/mapper/v', { type: 'lvm' })] }, /in use: \/dev\/mapper\/v \(lvm\)/],
    [{ size: 0 }, /no card in it/],
    [{ type: 'rom' }, /is no disk/],
  ];
  for (const [fields, message] of cases)
    assert.throws(() => checkDisk('/dev/sdx', disk('/dev/sdx', fields)), message);
  const fixed = disk('/dev/sdx', { rm: false, hotplug: false, tran: 'sata' });
  assert.equal(checkDisk('/dev/sdx', fixed).model, 'Generic CF Card, NOT removable');
});

test("with no target, flash lists the removable disks that are not the system's", async () => {
  const blockdevices = [
    disk('/dev/sdu', { rm: false, hotplug: false, tran: 'sata' }),
    disk('/dev/sdv', mounted('/dev/sdv1', '/')),
    disk('/dev/sdw', { size: 0 }),
    disk('/dev/sdx', mounted('/dev/sdx1', '/media/card')),
    disk('/dev/mmcblk9', { rm: false, hotplug: false, tran: null, vendor: null, model: null }),
  ];
  const lsblk = newPath('lsblk');
  writeFileSync(lsblk, `#!${process.execPath}\nconsole.log(process.env.DISKS);\n`, { mode: 0o755 });
  const env = { PATH: `${dirname(lsblk)}:${process.env.PATH}`, DISKS: JSON.stringify({ blockdevices }) };
  const { stdout } = await nettap(['flash', image.path], { env });
  assert.deepEqual(stdout.split('\n'), [
    '/dev/sdx      Generic CF Card  4.0 GB  /dev/sdx1 is mounted on /media/card',
    '/dev/mmcblk9  unknown model    4.0 GB',
  ]);
});

test('flash shows the model and size, and writes only after a yes', async () => {
  const target = cardFile(30e6, 'old');
  const before = await hashFile(target);
  for (const [input, status] of [
    ['\n', 1],
    ['no\n', 1],
    ['', 2],
  ]) {
    const { exitCode, stderr } = await nettap(['flash', image.path, target], { input });
    assert.match(stderr, /tiny 1\.0\.0 to .*card \(file, 30\.0 MB\)\.\n.*Go on\? \[y\/N\]/);
    assert.equal(exitCode, status);
    assert.equal(await hashFile(target), before);
  }
  const { exitCode, stdout, stderr } = await nettap(['flash', image.path, target], { input: 'Y\r\n' });
  assert.equal(exitCode, 0, stderr);
  assert.match(stderr, /Write .* MB.*\nRead back .* MB/);
  assert.match(stdout, /^Wrote .* and read it back/);
});
