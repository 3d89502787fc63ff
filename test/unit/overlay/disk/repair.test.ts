// What the appliance does for its partition table at boot.
import assert from 'node:assert/strict';
import { mkdirSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { execa } from 'execa';
import { MIB } from '../../../../image/build/1-board/card-sizes.ts';
import { openWholeDisk } from '../../../../overlay/disk/device.ts';
import { openBlockIo } from '../../../../overlay/formats/block-io.ts';
import { readTable, readTableCopy } from '../../../../overlay/formats/gpt.ts';
import { repairTable } from '../../../../overlay/formats/gpt-repair.ts';
import { assertGrown, cardFile, overwrite, soundPartitions, tinyImage } from '../../../support/cards.ts';
import { temporaryDirectory } from '../../../support/cli.ts';
import { seeded } from '../../../support/random.ts';

const image = tinyImage();
const LARGER = 40 * MIB + 3 * 512;

async function afterDd(size, fill) {
  const card = cardFile(size, fill);
  await execa('dd', [`if=${image.path}`, `of=${card}`, 'bs=1M', 'conv=notrunc']);
  return card;
}

async function repair(card, size, grow) {
  await using disk = await openBlockIo(card, 'r+');
  return await repairTable(disk, size, grow);
}

/** `bytes` as a card whose changes are kept aside. After `budget` writes, the next tears and the power fails. */
function fragile(bytes, changes, budget = Infinity, garbage = undefined) {
  let left = budget;
  const sector = (at) => changes.get(at) ?? bytes.subarray(at, at + 512);
  return {
    read: async (offset, length) =>
      Buffer.concat(Array.from({ length: length / 512 }, (_, n) => sector(offset + n * 512))),
    async write(offset, data) {
      assert.equal(data.length, 512);
      if (left-- > 0) return void changes.set(offset, Buffer.from(data));
      if (garbage) changes.set(offset, garbage);
      throw new Error('power cut');
    },
    sync: async () => {},
  };
}

test('after dd to a larger card, the backup moves and the data partition grows, once', async () => {
  const card = await afterDd(LARGER, 0xa5);
  await assert.rejects(soundPartitions(card), /backup GPT table is not on the end/);
  const { actions, grown } = await repair(card, LARGER, true);
  assert.deepEqual(actions, [
    "moved the backup partition table to the card's end",
    'grew the data partition to 27 MiB',
  ]);
  assert.ok(grown);
  await assertGrown(card, LARGER);
  assert.deepEqual(
    (await soundPartitions(card)).slice(0, -1),
    (await soundPartitions(image.path)).slice(0, -1),
  );
  const untouchable = fragile(readFileSync(card), new Map(), 0);
  assert.deepEqual(await repairTable(untouchable, LARGER, true), { actions: [], grown: false });
});

test('a data partition that is in use keeps its size', async () => {
  const card = await afterDd(LARGER);
  assert.equal((await repair(card, LARGER, false)).grown, false);
  assert.deepEqual(await soundPartitions(card), await soundPartitions(image.path));
});

test('either copy of the table is restored from the other', async () => {
  for (const at of [512, 1024, image.size - 33 * 512, image.size - 512]) {
    const card = await afterDd(image.size);
    await overwrite(card, at, seeded(at).bytes(512));
    assert.equal((await repair(card, image.size, true)).actions.length, 1);
    assert.ok(readFileSync(card).equals(readFileSync(image.path)));
  }
});

test('a power cut at any write of the repair leaves a whole table, and the next boot finishes', async () => {
  const bytes = readFileSync(await afterDd(LARGER, 0xa5));
  const finished = new Map();
  await repairTable(fragile(bytes, finished), LARGER, true);
  const wanted = await readTable(fragile(bytes, finished), LARGER);
  assert.ok(finished.size > 33);
  for (let budget = 0; budget < finished.size; budget++) {
    for (const garbage of [undefined, seeded(budget).bytes(512)]) {
      const changes = new Map();
      await assert.rejects(repairTable(fragile(bytes, changes, budget, garbage), LARGER, true), /power cut/);
      const card = fragile(bytes, changes);
      const { partitions } = await readTable(card, LARGER);
      assert.deepEqual(partitions.slice(0, -1), image.table.partitions.slice(0, -1));
      await repairTable(card, LARGER, true);
      for (const at of [512, LARGER - 512]) assert.deepEqual(await readTableCopy(card, at), wanted);
    }
  }
});

test('a card that drops writes, or is smaller than its image, is reported and not grown', async () => {
  const card = fragile(readFileSync(await afterDd(LARGER)), new Map());
  await assert.rejects(repairTable({ ...card, write: async () => {} }, LARGER, true), /did not keep/);
  await assert.rejects(repairTable(card, image.size - 512, true), /its image was made for/);
});

test('field fault: the disk is found by its content, under any name', async () => {
  const [card, stranger] = [await afterDd(LARGER), cardFile(MIB)];
  for (const name of ['ada0', 'da3', 'mmcsd0', 'nda1']) {
    const devices = temporaryDirectory();
    const attach = (file, as) => {
      symlinkSync(file, join(devices, as));
      writeFileSync(join(devices, `${as}p1`), '');
    };
    mkdirSync(join(devices, 'gpt'));
    attach(stranger, 'ada1');
    await assert.rejects(openWholeDisk(devices), /no disk has/);
    attach(card, name);
    attach(join(devices, name), 'nvd0');
    await using disk = await openWholeDisk(devices);
    assert.deepEqual([disk.path, disk.size], [join(devices, name), LARGER]);
    attach(image.path, 'da9');
    await assert.rejects(openWholeDisk(devices), /each hold a nettap image/);
  }
});
