// Flashing real block devices, which needs root.
import assert from 'node:assert/strict';
import { closeSync, constants, openSync, readFileSync, writeFileSync, writeSync } from 'node:fs';
import { open } from 'node:fs/promises';
import { join } from 'node:path';
import { test } from 'node:test';
import { execa } from 'execa';
import { MIB } from '../../../../../image/build/1-board/card-sizes.ts';
import { blockMap } from '../../../../../image/build/6-outputs/bmap.ts';
import { flash } from '../../../../../image/fleet/flash/flash.ts';
import { openBlockIo } from '../../../../../overlay/formats/block-io.ts';
import { partitionOf } from '../../../../../overlay/formats/partitions.ts';
import {
  assertGrown,
  cardFile,
  LOOPS,
  loopDevice,
  overwrite,
  soundPartitions,
  tinyImage,
  usedCard,
} from '../../../../support/cards.ts';
import { temporaryDirectory } from '../../../../support/cli.ts';
import { assertHoldsImage, image, LARGER, refuses } from '../../../../support/flashing.ts';

test('a loop device is flashed', LOOPS, async () => {
  const file = cardFile(LARGER, 0xa5);
  await using loop = await loopDevice(file);
  const { target } = await flash(image.path, loop.path);
  assert.deepEqual(target, { path: loop.path, model: 'loop device', size: LARGER });
  await assertHoldsImage(file);
  await assertGrown(loop.path, LARGER);
});

test('field fault: a byte that the medium loses is found, though the cache still has it', LOOPS, async () => {
  const slot = partitionOf(image.table, 'a');
  let hidden = 0;
  for (const at of [MIB, slot.start + MIB, image.size - 512]) {
    const file = cardFile(image.size);
    const good = readFileSync(image.path)[at];
    await using loop = await loopDevice(file);
    // Linux empties a device's cache on the last close, and may drop a page of it at any time.
    await using cached = await openBlockIo(loop.path);
    const io = openSync(file, 'r+');
    let faulty = true;
    const decay = () => {
      if (!faulty) return closeSync(io);
      writeSync(io, Buffer.of(good ^ 1), 0, 1, at);
      setImmediate(decay);
    };
    decay();
    try {
      await assert.rejects(flash(image.path, loop.path), new RegExp(`did not keep.*byte ${at} reads`));
    } finally {
      faulty = false;
    }
    if ((await cached.read(at, 1))[0] === good) hidden++;
  }
  assert.ok(hidden > 0, 'the cache hid none of the faults from a plain read');
});

test('a write error is reported, and leaves no boot sector', LOOPS, async () => {
  const cramped = temporaryDirectory();
  await execa('mount', ['-t', 'tmpfs', '-o', 'size=2m', 'cramped', cramped]);
  try {
    const file = join(cramped, 'card');
    writeFileSync(file, 'old boot sector');
    await execa('truncate', ['-s', String(image.size), file]);
    await using loop = await loopDevice(file);
    await assert.rejects(flash(image.path, loop.path), /failed part way: (EIO|ENOSPC)/);
    assert.ok(
      readFileSync(file)
        .subarray(0, 1024)
        .every((byte) => byte === 0),
    );
  } finally {
    await execa('umount', ['--lazy', cramped]);
  }
});

test(
  'bmaptool takes the block map, writes over a used card, and notices a damaged image',
  LOOPS,
  async () => {
    const { path } = tinyImage();
    const whole = { size: image.size, pieces: [{ offset: 0, content: readFileSync(path) }] };
    writeFileSync(`${path}.bmap`, await blockMap(whole, image.table));
    const file = await usedCard(image.size);
    await using loop = await loopDevice(file);
    const copy = () => execa('bmaptool', ['copy', path, loop.path], { reject: false });
    const { exitCode, stderr } = await copy();
    assert.equal(exitCode, 0, stderr);
    assert.match(stderr, /discovered bmap file/);
    await assertHoldsImage(file);
    assert.deepEqual(await soundPartitions(file), await soundPartitions(path));

    await overwrite(path, partitionOf(image.table, 'a').start + MIB, Buffer.of(1));
    assert.match((await copy()).stderr, /checksum mismatch/);
  },
);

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
  await execa('sfdisk', [file], { input: `2048,${image.size / 512}\n` });
  await using loop = await loopDevice(file, '--partscan');
  await execa('partx', ['--update', loop.path]);
  await refuses(
    image.path,
    `${loop.path}p1`,
    new RegExp(`is a partition.*Its disk is ${loop.path}\\.`),
    file,
  );
});

test('a disk that is locked, has large sectors or is held by another program is refused', LOOPS, async () => {
  const card = cardFile(image.size, 'old');
  await using locked = await loopDevice(card, '--read-only');
  await refuses(image.path, locked.path, /write-protected/, card);
  await using coarse = await loopDevice(card, '--sector-size', '4096');
  await refuses(image.path, coarse.path, /sectors of 4096 bytes/, card);
  await using held = await loopDevice(card);
  await using _holder = await open(held.path, constants.O_RDONLY | constants.O_EXCL);
  await refuses(image.path, held.path, /in use by the system or by another program/, card);
});
