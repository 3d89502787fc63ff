// What is kept of the application's output and crashes, and who may read it.
import assert from 'node:assert/strict';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { transform } from 'esbuild';
import { execa } from 'execa';
import { loadRecord, saveRecord } from '../../../../overlay/formats/store.ts';
import { LogRing, RING_BYTES } from '../../../../overlay/services/log-ring.ts';
import { redact } from '../../../../overlay/services/redact.ts';
import { crashKeeper } from '../../../../overlay/supervisor/crash.ts';
import { prepareLauncher } from '../../../../overlay/supervisor/launcher.ts';
import { BUNDLE, traceMapper } from '../../../../overlay/supervisor/output.ts';
import { temporaryDirectory } from '../../../support/cli.ts';
import { seeded } from '../../../support/random.ts';
import { memoryStore, messages, quietLog } from '../../../support/supervisor/stand-ins.ts';
import { eventually } from '../../../support/wait.ts';

test('a crash is stored whole with its TypeScript line, once, and its gist shows no setting', async () => {
  const source = 'type A = string;\n\n\nconst token: A = "hunter2";\nthrow new Error("bad token " + token);';
  const options = { loader: 'ts', sourcemap: true, sourcefile: 'app/main.ts', minify: true };
  const { code, map } = await transform(source, options);
  const file = join(temporaryDirectory(), 'app.js');
  writeFileSync(file, code);
  const { stderr } = await execa(process.execPath, [file], { reject: false });
  const errors = stderr.replaceAll(file, BUNDLE).split('\n').map(traceMapper(map));

  const store = memoryStore();
  const appliance = { version: '1', board: { app: { settings: {} } } };
  const crashed = crashKeeper({ store, appliance, record: { settings: { token: 'hunter2' } } }, quietLog());
  for (let count = 0; count < 3; count++)
    assert.equal(crashed('exited with status 1', errors), 'Error: bad token … (app/main.ts:5)');
  await eventually(async () => assert.deepEqual((await loadRecord(store, 'crash')).value.lines, errors));
  assert.equal(store.writes, 1);
  assert.equal(crashed('hung', ['a line of the log']), undefined);
});

test('values, the names in tables and quotations are hidden', () => {
  const settings = { pin: 4711, site: 'a', users: { 'ann@example': { net: '10.1.0.0/16' } } };
  const text = `a table isn't fit: 4711, ann@example at 10.1.0.0, token 'hun' in "hunter"`;
  assert.equal(redact(text, settings), "… table isn't fit: …, … at …, token … in …");
});

test('settings that the schema refuses are named, not shown, even in what an older version stored', async () => {
  const board = { app: { settings: {}, instances: 1 }, ports: {}, watchdog: {} };
  const settingsSchema = { properties: { site: { enum: ['south'] } }, additionalProperties: false };
  const launch = prepareLauncher({ board, settingsSchema }, { settings: { site: 'north', acme: 1 } }, 'u');
  assert.throws(() => launch(0), { message: 'its settings do not fit its schema, at site' });

  const [store, log] = [memoryStore(), quietLog()];
  const message = 'the application could not start: in its settings, site must be "south", not "north".';
  await saveRecord(store, 'events', { boots: 1, failedBoots: 0, events: [{ message }] });
  await log.attach(store);
  assert.deepEqual(messages(log), ['the application could not start: in its settings']);
});

test('the ring stays within its size, and keeps the newest lines in order', () => {
  const [ring, random] = [new LogRing(), seeded(9)];
  for (let count = 0; count < 5000; count++) ring.add('stdout', 'é'.repeat(random.pick([0, 80, 9000])));
  const kept = [];
  for (let line = ring.from(0); line; line = ring.from(line.number + 1)) kept.push(line);
  const bytes = Buffer.byteLength(JSON.stringify(kept));
  assert.ok(bytes > RING_BYTES / 2 && bytes <= RING_BYTES, `${bytes} bytes`);
  assert.deepEqual([kept.at(-1).number, kept[0].number], [4999, 5000 - kept.length]);
});
