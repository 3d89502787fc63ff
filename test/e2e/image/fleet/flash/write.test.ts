// What a card holds after flash.
import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { test } from 'node:test';
import { execa } from 'execa';
import { MIB } from '../../../../../image/build/1-board/card-sizes.ts';
import { hashFile } from '../../../../../image/core/hash.ts';
import { flash } from '../../../../../image/fleet/flash/flash.ts';
import { planCard } from '../../../../../image/fleet/flash/plan.ts';
import { openImage, readSlot } from '../../../../../image/fleet/flash/source.ts';
import { writeCard } from '../../../../../image/fleet/flash/write.ts';
import { readTable } from '../../../../../overlay/formats/gpt.ts';
import { partitionOf } from '../../../../../overlay/formats/partitions.ts';
import { RECORDS } from '../../../../../overlay/formats/store.ts';
import {
  assertGrown,
  cardFile,
  newPath,
  overwrite,
  partitionBytes,
  soundPartitions,
  storedRecord,
  usedCard,
} from '../../../../support/cards.ts';
import { assertHoldsImage, image, LARGER, splitSeed } from '../../../../support/flashing.ts';
import { seeded } from '../../../../support/random.ts';

test("a blank card of the image's size ends up as the image, but for an entropy seed of its own", async () => {
  const cards = [cardFile(image.size), cardFile(image.size)];
  await flash(image.path, cards[0]);
  await flash(cards[0], cards[1]);
  const [first, clone] = cards.map(splitSeed);
  for (const { seed, rest } of [first, clone]) {
    assert.equal(rest, await hashFile(image.path));
    assert.match(seed.toString('latin1'), /^nettap-seed 1\n/);
  }
  assert.notDeepEqual(first.seed, clone.seed);
});

test('field fault: on a card full of old data, the zeros that matter are written, and little else', async () => {
  const card = cardFile(LARGER, 0xa5);
  const { written } = await flash(image.path, card);
  await assertHoldsImage(card);
  assert.ok(written < 9 * MIB);
  assert.ok(
    partitionBytes(card, image.table, 'data')
      .subarray(MIB)
      .every((byte) => byte === 0xa5),
  );
});

test('field fault: old slots, boot flags, records and backup tables do not survive', async () => {
  for (const size of [image.size, LARGER]) {
    const card = await usedCard(size);
    await flash(image.path, card);
    await assertHoldsImage(card);
    await using flashed = await openImage(card);
    assert.equal(await readSlot(flashed, 'b'), undefined);
    assert.deepEqual(await storedRecord(card, image.table, 'unit'), { value: undefined, damaged: 0 });
    const flags = (await soundPartitions(card)).map(({ attrs }) => attrs);
    assert.deepEqual(flags.slice(2, 4), ['GUID:59', undefined]);

    await overwrite(card, 512, Buffer.alloc(512));
    assert.deepEqual(await readTable(flashed.io, size), flashed.table, 'the backup is the new table');
    assert.equal(readFileSync(card).toString('latin1').split('EFI PART').length - 1, 1, 'and the only one');
  }
});

test('on a card of any size, the table is sound and the data partition takes the room', async () => {
  const random = seeded(5);
  const extras = [
    512,
    16 * 1024,
    33 * 512,
    32e9,
    ...Array.from({ length: 3 }, () => 512 * random.below(1e4)),
  ];
  for (const extra of extras) {
    const card = cardFile(image.size + extra);
    await flash(image.path, card);
    await assertGrown(card, image.size + extra);
  }
});

test('an image that was read from a card in service keeps its data, at its size', async () => {
  const used = await usedCard(image.size);
  const card = cardFile(LARGER, 0xa5);
  await overwrite(
    used,
    partitionOf(image.table, 'config').start + RECORDS.unit.offset,
    Buffer.alloc(MIB / 2),
  );
  const { version } = await flash(used, card);
  assert.equal(version, '9.0.0');
  assert.deepEqual(await soundPartitions(card), await soundPartitions(used));
  assert.ok(partitionBytes(card, image.table, 'data').equals(partitionBytes(used, image.table, 'data')));
});

test('compressed images are known by their content', async () => {
  const wanted = await hashFile(image.path);
  const packers = ['gzip -1c', 'xz -0c', 'zstd -1c', 'pzstd -1c', 'bzip2 -1c', 'zip -1jq -'];
  for (const [program, ...options] of packers.map((packer) => packer.split(' '))) {
    const [packed, card] = [newPath('download'), cardFile(image.size)];
    await execa(program, [...options, image.path], { stdout: { file: packed }, buffer: false });
    await flash(packed, card);
    assert.equal(splitSeed(card).rest, wanted, program);
  }
});

test('a card that folds high addresses onto low ones is found out, and does not boot', async () => {
  await using source = await openImage(image.path);
  const cells = Buffer.alloc(8 * MIB);
  const sectors = (offset, length) =>
    Array.from({ length: length / 512 }, (_, index) => (offset + index * 512) % cells.length);
  const counterfeit = {
    read: async (offset, length) =>
      Buffer.concat(sectors(offset, length).map((at) => cells.subarray(at, at + 512))),
    async write(offset, data) {
      for (const [index, at] of sectors(offset, data.length).entries())
        data.copy(cells, at, index * 512, (index + 1) * 512);
    },
    sync: async () => {},
  };
  await assert.rejects(writeCard(counterfeit, await planCard(source, image.size, {})), /did not keep/);
  assert.ok(cells.subarray(0, 1024).every((byte) => byte === 0));
});
