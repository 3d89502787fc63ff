/** What the supervisor keeps in the configuration partition, and what it does when that is damaged. */
import assert from 'node:assert/strict';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { FILE_SYSTEM_TOOLS } from '../../../../overlay/formats/file-system-tools.ts';
import { loadRecord, RECORDS, saveRecord } from '../../../../overlay/formats/store.ts';
import { MAX_EVENTS } from '../../../../overlay/services/events.ts';
import { loadUnit, openStore } from '../../../../overlay/supervisor/config.ts';
import { DataPartition } from '../../../../overlay/supervisor/data.ts';
import { runProgram } from '../../../../overlay/supervisor/programs.ts';
import { lastReset, takeResetNote } from '../../../../overlay/supervisor/reset.ts';
import { temporaryDirectory } from '../../../support/cli.ts';
import { seeded } from '../../../support/random.ts';
import { memoryStore, messages, quietLog } from '../../../support/supervisor/stand-ins.ts';

async function boot(store) {
  const log = quietLog();
  log.add('link', 'before the store was open');
  await log.attach(store);
  return log;
}

test('events survive a reboot, in order and numbered by boot', async () => {
  const store = memoryStore();
  const first = await boot(store);
  first.add('failure', 'two\r\n lines');
  await first.flush();
  const second = await boot(store);
  assert.deepEqual(
    second.events.map(({ boot, message }) => [boot, message]),
    [
      [1, 'before the store was open'],
      [1, 'two lines'],
      [2, 'before the store was open'],
    ],
  );
});

test('the log stays within its record whatever the events hold, and keeps the newest', async () => {
  const random = seeded(3);
  const store = memoryStore();
  const log = await boot(store);
  for (let count = 0; count < 3 * MAX_EVENTS; count++) {
    log.add('noise', random.bytes(random.below(3000)).toString(random.pick(['utf16le', 'latin1'])));
    assert.ok(log.events.length <= MAX_EVENTS);
  }
  log.add('last', 'the newest');
  await log.flush();
  assert.equal(store.writes, 1);
  assert.equal((await loadRecord(store, 'events')).value.events.at(-1).message, 'the newest');
});

test('any damage to the partition leaves a working log and usable settings', async () => {
  const random = seeded(4);
  for (let round = 0; round < 50; round++) {
    const store = memoryStore();
    await (await boot(store)).flush();
    await saveRecord(store, 'unit', { name: 'pop-3' });
    const name = random.pick(['events', 'unit']);
    store.bytes[RECORDS[name].offset + random.below(40)] ^= random.between(1, 255);
    const log = await boot(store);
    assert.deepEqual(await loadUnit(store, log), name === 'unit' ? {} : { name: 'pop-3' });
    assert.match(messages(log).at(-1), /damaged/);
  }
});

test('a partition that cannot be opened is a problem, and no more', async () => {
  const store = await openStore('/nonexistent/config');
  const log = await boot(store);
  assert.deepEqual(await loadUnit(store, log), {});
  for (let tries = 0; tries < 3; tries++) await log.flush();
  assert.equal(messages(log).filter((message) => /cannot be saved/.test(message)).length, 1);
  assert.match(log.problems.get('config'), /ENOENT/);
});

test("init's note names one reset only, and outranks a trace", async () => {
  const store = memoryStore();
  store.bytes.write('nettap-reset 1\nplanned\nan upgrade\n');
  assert.deepEqual(lastReset(await takeResetNote(store), 'panic'), {
    cause: 'planned',
    detail: 'an upgrade',
  });
  assert.equal(lastReset(await takeResetNote(store), 'panic').cause, 'panic');
  seeded(5).bytes(512).copy(store.bytes);
  assert.equal(lastReset(await takeResetNote(store), 'none').cause, 'power');
});

/** Mounts with programs that exit as `statusOf` says, and returns those that ran. */
async function mount(store, statusOf = () => 0) {
  const ran = [];
  const log = quietLog();
  const data = new DataPartition(FILE_SYSTEM_TOOLS.freebsd, log, async ([program, first]) => {
    ran.push(`${program.split('/').at(-1)} ${first}`);
    return { status: statusOf(ran.at(-1)), summary: 'bad super block' };
  });
  await data.mount(store);
  return { ran, data, log };
}

test('the data partition is formatted once, even if a copy of the record is then lost', async () => {
  for (const copy of [0, 1]) {
    const store = memoryStore();
    await saveRecord(store, 'disk', { dataBlank: true });
    assert.deepEqual((await mount(store)).ran, ['newfs -O2', 'setup mount']);
    store.bytes[RECORDS.disk.offset + copy * RECORDS.disk.room + 9] ^= 1;
    assert.deepEqual((await mount(store)).ran, ['fsck_ffs -p', 'setup mount']);
  }
});

test('a damaged data partition is repaired if it can be, and otherwise reported and left alone', async () => {
  const mended = await mount(memoryStore(), (command) => (command === 'fsck_ffs -p' ? 8 : 0));
  assert.equal(mended.data.directory, '/data');
  assert.match(messages(mended.log)[0], /has been repaired/);

  const { ran, data, log } = await mount(memoryStore(), () => 8);
  assert.ok(ran.every((command) => command.startsWith('fsck_ffs')));
  assert.deepEqual([data.directory, data.status.state], [undefined, 'unusable']);
  assert.match(log.problems.get('data'), /unusable.*bad super block/);
});

test("no sector of a small ext4's superblock or descriptors takes its files with it, and a ruin is not rebuilt", async () => {
  const [device, tree] = [join(temporaryDirectory(), 'data'), temporaryDirectory()];
  writeFileSync(join(tree, 'bills'), 'owed');
  const { format, ...tools } = FILE_SYSTEM_TOOLS.linux;
  const run = async (command) => (command[1] === 'mount' ? { status: 0 } : runProgram(command));
  const store = memoryStore();
  const start = async () => {
    const data = new DataPartition({ ...tools, format: [...format, '-d', tree] }, quietLog(), run);
    await data.mount(store, device);
    return data.directory;
  };
  writeFileSync(device, Buffer.alloc(6 * 2 ** 20));
  await saveRecord(store, 'disk', { dataBlank: true });
  await start();
  for (const offset of [1024, 1536, 2048]) {
    writeFileSync(device, readFileSync(device).fill(0, offset, offset + 512));
    assert.equal(await start(), '/data');
    assert.match((await runProgram(['/sbin/debugfs', '-R', 'cat bills', device])).summary, /owed/);
  }
  for (const byte of [0, 0x5a]) {
    const ruin = Buffer.alloc(6 * 2 ** 20, byte);
    writeFileSync(device, ruin);
    assert.deepEqual([await start(), readFileSync(device).equals(ruin)], [undefined, true]);
  }
});
