import assert from 'node:assert/strict';
import { join } from 'node:path';
import { test } from 'node:test';
import { execa } from 'execa';
import { diskSize } from '../../../../image/build/1-board/card-sizes.ts';
import { planDisk } from '../../../../image/build/4-disk/layout.ts';
import { writeImage } from '../../../../image/build/support/filesystem/pieces.ts';
import { encodeTable, protectiveMbr, readTable } from '../../../../overlay/formats/gpt.ts';
import { BOOT_ME } from '../../../../overlay/formats/partitions.ts';
import { encodeAppPart, readAppPart } from '../../../../overlay/formats/slot.ts';
import { loadRecord, RECORDS, STORE_SIZE, saveRecord } from '../../../../overlay/formats/store.ts';
import { temporaryDirectory } from '../../../support/cli.ts';
import { seeded } from '../../../support/random.ts';

const TYPE = '516e7cb6-6ecf-11d6-8ff8-00022d09712b';
const SCHEME = {
  types: { boot: TYPE, slot: TYPE, data: TYPE },
  firstSlotAttributes: BOOT_ME,
  bootSize: 1 << 19,
};

function inMemory(bytes) {
  return {
    read: async (offset, length) => Buffer.concat([bytes.subarray(offset, offset + length)], length),
    write: async (offset, data) => bytes.set(data, offset),
    sync: async () => {},
  };
}

function tablePieces(table) {
  const copies = Object.values(encodeTable(table)).flatMap(({ header, entries }) => [header, entries]);
  return copies.map(({ offset, data }) => ({ offset, content: data }));
}

test('sfdisk accepts the table for cards of any size', async () => {
  const random = seeded(1);
  for (let round = 0; round < 12; round++) {
    const size = Math.round(128e6 * 2 ** (random.below(900) / 100));
    const table = planDisk({ name: `b${round}`, flash: { size } }, SCHEME);
    const path = join(temporaryDirectory(), 'disk');
    const mbr = { offset: 0, content: protectiveMbr(Buffer.alloc(0), table.diskSize) };
    writeImage(path, { size: table.diskSize, pieces: [mbr, ...tablePieces(table)] });
    const verdict = await execa('sfdisk', ['--verify', path], { all: true });
    assert.match(verdict.all, /No errors detected/);
    assert.equal(verdict.stderr, '');
    const { partitions } = JSON.parse((await execa('sfdisk', ['--json', path])).stdout).partitiontable;
    assert.deepEqual(
      partitions.map(({ name, start, size, uuid }) => [name, start * 512, size * 512, uuid.toLowerCase()]),
      table.partitions.map(({ name, start, size, id }) => [name, start, size, id]),
    );
    assert.equal(partitions[2].attrs, 'GUID:59');
    assert.ok(partitions.every(({ start }) => start % 2048 === 0));
  }
});

test('an image fits the smallest real cards of its nominal size', () => {
  for (const [nominal, sectors] of [
    [2e9, 3_980_592],
    [4e9, 7_761_920],
    [16e9, 31_116_288],
  ]) {
    assert.ok(diskSize(nominal) < 0.97 * sectors * 512);
  }
});

test('partition ids follow from the board alone', () => {
  const ids = (name) => planDisk({ name, flash: { size: 2e9 } }, SCHEME).partitions.map(({ id }) => id);
  assert.deepEqual(ids('one'), ids('one'));
  assert.equal(new Set([...ids('one'), ...ids('two')]).size, 12);
});

test('damage to the primary table is noticed, and the backup serves', async () => {
  const random = seeded(2);
  const table = { ...planDisk({ name: 'b', flash: { size: 128e6 } }, SCHEME), diskSize: 1 << 17 };
  for (let round = 0; round < 200; round++) {
    const bytes = Buffer.alloc(table.diskSize);
    for (const { offset, content } of tablePieces(table)) content.copy(bytes, offset);
    random.damage(bytes.subarray(512, 2048)).copy(bytes, 512);
    assert.deepEqual(await readTable(inMemory(bytes), table.diskSize), table);
  }
});

test('a record whose save is cut at any byte is the old one or the new one', async () => {
  const random = seeded(3);
  const bytes = Buffer.alloc(STORE_SIZE);
  const store = inMemory(bytes);
  let kept;
  for (let round = 0; round < 300; round++) {
    const next = { round, text: random.bytes(random.below(3000)).toString('base64') };
    const whole = random.below(3) === 0;
    const cut = async (offset, data) => bytes.set(data.subarray(0, random.below(data.length)), offset);
    await saveRecord(whole ? store : { ...store, write: cut }, 'update', next);
    const { value } = await loadRecord(store, 'update');
    assert.deepEqual(value, whole || value?.round === round ? next : kept);
    kept = value;
  }
});

test('a record that is too large is refused, and the old one stays', async () => {
  const store = inMemory(Buffer.alloc(STORE_SIZE));
  await saveRecord(store, 'disk', { dataBlank: true });
  await assert.rejects(saveRecord(store, 'disk', 'x'.repeat(RECORDS.disk.room)), /16360 fit/);
  assert.deepEqual(await loadRecord(store, 'disk'), { value: { dataBlank: true }, damaged: 0 });
});

test('a damaged application part is never read as another', async () => {
  const random = seeded(4);
  let noticed = 0;
  for (let round = 0; round < 200; round++) {
    const appliance = { version: '1.0.0', code: random.bytes(random.below(4000)).toString('base64') };
    const part = encodeAppPart(appliance);
    assert.deepEqual(await readAppPart(inMemory(part), part.length), { appliance, size: part.length });
    const read = await readAppPart(inMemory(random.damage(part)), part.length).catch((error) => {
      assert.match(error.message, /^the application part/);
    });
    if (read) assert.deepEqual(read.appliance, appliance);
    else noticed++;
  }
  assert.ok(noticed > 100);
});
