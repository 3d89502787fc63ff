// Whatever flash refuses, it refuses before the first write.
import assert from 'node:assert/strict';
import { constants, existsSync, linkSync, readFileSync, truncateSync, writeFileSync } from 'node:fs';
import { open } from 'node:fs/promises';
import { dirname } from 'node:path';
import { test } from 'node:test';
import { gzipSync } from 'node:zlib';
import { execa } from 'execa';
import { BadInput } from '../../../../../image/core/errors.ts';
import { hashFile } from '../../../../../image/core/hash.ts';
import { flash } from '../../../../../image/fleet/flash/flash.ts';
import { checkDisk } from '../../../../../image/fleet/flash/target.ts';
import { partitionOf } from '../../../../../overlay/formats/partitions.ts';
import {
  cardFile,
  fileOf,
  LOOPS,
  loopDevice,
  newPath,
  overwrite,
  tinyBundle,
  tinyImage,
} from '../../../../support/cards.ts';
import { nettap, temporaryDirectory } from '../../../../support/cli.ts';

const image = tinyImage();
const card = cardFile(image.size, 'old');

/** `watched` is the file that must not change. */
async function refuses(source, target, message, watched = target) {
  const before = await hashFile(watched);
  await assert.rejects(flash(source, target), (error) => {
    assert.ok(error instanceof BadInput, error.stack);
    assert.match(`${error.message} ${error.hint}`, message);
    return true;
  });
  assert.equal(await hashFile(watched), before);
}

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

test('a mounted disk is refused, by its device and by its file', LOOPS, async () => {
  const file = cardFile(image.size);
  await execa('mkfs.ext4', ['-q', file]);
  await using loop = await loopDevice(file);
  const place = temporaryDirectory();
  await execa('mount', ['-o', 'ro', loop.path, place]);
  try {
    for (const target of [loop.path, file])
      await refuses(image.path, target, new RegExp(`in use: ${loop.path} is mounted on ${place}`), file);
  } finally {
    await execa('umount', [place]);
  }
});

test('a partition is refused, and its disk is named', LOOPS, async () => {
  const file = cardFile(2 * image.size);
  await using loop = await loopDevice(file, '--partscan');
  await execa('addpart', [loop.path, '1', '2048', String(image.size / 512)]);
  await refuses(
    image.path,
    `${loop.path}p1`,
    new RegExp(`is a partition.*Its disk is ${loop.path}\\.`),
    file,
  );
});

test('a disk that is locked, has large sectors or is held by another program is refused', LOOPS, async () => {
  await using locked = await loopDevice(card, '--read-only');
  await refuses(image.path, locked.path, /write-protected/, card);
  await using coarse = await loopDevice(card, '--sector-size', '4096');
  await refuses(image.path, coarse.path, /sectors of 4096 bytes/, card);
  await using held = await loopDevice(card);
  await using _holder = await open(held.path, constants.O_RDONLY | constants.O_EXCL);
  await refuses(image.path, held.path, /in use by the system or by another program/, card);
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
