/** Power cuts on a drive with a write cache: whatever was not flushed is lost, or lands in any order. */
import assert from 'node:assert/strict';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { Machine } from '../../../image/lab/run/machine.ts';
import { within } from '../../../overlay/formats/block-io.ts';
import { partitionOf } from '../../../overlay/formats/partitions.ts';
import { loadRecord } from '../../../overlay/formats/store.ts';
import { buildImage } from '../../support/boards.ts';
import { nettap, temporaryDirectory } from '../../support/cli.ts';
import { seeded } from '../../support/random.ts';
import { BOOT_CODE } from '../../support/update/boot-code.ts';
import { makeKey, tableOfFile } from '../../support/updates.ts';
import { apply, readEpochs, scratchCard, survivors } from './write-log.ts';

const watchdog = { heartbeat: '10s' };
const CUTS_PER_EPOCH = 12;
const FILE_CUTS = 3;
const RECORDS = ['disk', 'update', 'events'];

async function startLogged({ board, disk }) {
  const writeLog = join(temporaryDirectory(), 'writes');
  writeFileSync(writeLog, '');
  return { writeLog, machine: await Machine.start({ board, disk, card: { writeLog } }) };
}

/** Records a first boot and an update, and then cuts between every two flushes. */
export async function cutUpdate(name) {
  const key = makeKey();
  const fields = { extends: name, watchdog, update: { keys: [key.text], trial: '1s' } };
  const old = await buildImage(fields, { version: '1' });
  const next = await buildImage(fields, { version: '2', keyFile: key.file });
  const { machine, writeLog } = await startLogged(old);
  await using _ = machine;
  await machine.untilInline();
  const update = await nettap(['update', machine.management, '--bundle', next.update, '--key', key.file]);
  assert.equal(update.exitCode, 0, update.stderr);
  await machine.kill();

  const table = await tableOfFile(old.disk);
  const slot = (bytes, role) =>
    bytes.subarray(partitionOf(table, role).start).subarray(0, partitionOf(table, role).size);
  const [bytes, final] = [readFileSync(old.disk), readFileSync(machine.disk)];
  const card = scratchCard(bytes);
  const store = within(card, partitionOf(table, 'config').start);
  const epochs = readEpochs(writeLog);
  const random = seeded(1);
  const booted = { a: 0, b: 0 };
  for (const [index, writes] of epochs.entries()) {
    const present = [];
    for (const record of RECORDS) if ((await loadRecord(store, record)).value) present.push(record);
    for (let cut = 0; cut < CUTS_PER_EPOCH && writes.length > 0; cut++) {
      for (const { offset, data } of survivors(writes, random)) await card.write(offset, data);
      const chosen = await BOOT_CODE[old.board.os](card);
      booted[chosen]++;
      assert.ok(
        slot(bytes, chosen).equals(slot(final, chosen)),
        `after flush ${index}, slot ${chosen} boots unfinished`,
      );
      for (const record of present)
        assert.ok(
          (await loadRecord(store, record)).value,
          `after flush ${index}, the ${record} record is lost`,
        );
      card.undo();
    }
    apply(bytes, writes);
  }
  assert.ok(booted.a > 0 && booted.b > 0);
  const writes = epochs.flat().length;
  return `${writes} writes and ${epochs.length - 1} flushes; ${booted.a} cuts boot slot a and ${booted.b} slot b, all whole`;
}

/** Cuts an application that saves without a pause, and boots what is left. */
export async function cutFiles(name) {
  const image = await buildImage({
    extends: name,
    watchdog,
    app: { name: join(import.meta.dirname, 'saver') },
  });
  const random = seeded(2);
  const story = [];
  for (let cut = 0, acknowledged = 0; ; cut++) {
    const { machine, writeLog } = await startLogged(image);
    await using _ = machine;
    const found = Number((await machine.untilPrinted(/found (\w+);/))[1]);
    assert.ok(
      found >= acknowledged,
      `${acknowledged} was saved, and ${found} found\n${machine.console.tail(30)}`,
    );
    if (cut > 0) story.push(`saved ${acknowledged}, found ${found}`);
    if (cut === FILE_CUTS) return story.join('; ');
    await machine.untilPrinted(new RegExp(`saved ${found + 10};`));
    await machine.kill();
    acknowledged = Number([...machine.console.since(0).matchAll(/saved (\d+);/g)].at(-1)[1]);
    const epochs = readEpochs(writeLog);
    const bytes = readFileSync(image.disk);
    apply(bytes, [...epochs.slice(0, -1).flat(), ...survivors(epochs.at(-1), random)]);
    writeFileSync(image.disk, bytes);
    story.push(`${epochs.length - 1} flushes, ${epochs.at(-1).length} writes after the last`);
  }
}
