// Flashes a card with the release, updates it to today's version and rolls it back.
// npm run campaign -- old-card [BOARD...] [--cli old|new] [--release DIR]
import assert from 'node:assert/strict';
import { writeFileSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { parseArgs } from 'node:util';
import { $ } from 'zx';
import { ownPath } from '../../../image/core/paths.ts';
import { step } from '../../../image/core/progress.ts';
import { Machine } from '../../../image/lab/run/machine.ts';
import { skipWithoutSets } from '../../support/boards.ts';
import { cardFile } from '../../support/cards.ts';
import { temporaryDirectory } from '../../support/cli.ts';
import { accounting, frame, onLink, RADIUS_SECRET } from '../../support/netcounter/frames.ts';
import { unpackRelease } from '../../support/release.ts';
import { assertHas, assertReleasedAnswers } from '../../support/released/samples.ts';

const SMALLEST_CARD = 122_000_256;
const KEY = ['--key', 'keys/update.key'];
const PATIENCE = ['--timeout', '10m'];

const { positionals, values } = parseArgs({
  allowPositionals: true,
  options: { cli: { type: 'string' }, release: { type: 'string' } },
});
const ROOTS = { old: resolve(values.release ?? (await unpackRelease())), new: ownPath() };

/** A project that the release began. Today's version builds in it, under the release's lock file. */
async function makeProject(base) {
  const cwd = temporaryDirectory();
  const inProject = $({ cwd, quiet: true });
  const commandLine =
    (root) =>
    async (...args) =>
      JSON.parse((await inProject`node ${join(root, 'bin/nettap.js')} ${args} --json`).stdout);
  const project = { old: commandLine(ROOTS.old), new: commandLine(ROOTS.new) };
  const files = {
    'board.json': {
      extends: base,
      name: 'pop',
      app: { name: 'netcounter', settings: { radius: { feed: 'link' } } },
      // On a busy host an emulated application can stall for seconds, which would fail a trial.
      watchdog: { heartbeat: '10s' },
      update: { keys: ['keys/update.pub'], trial: '3s' },
    },
    'unit.json': { name: 'pop-3', settings: { radius: { secret: RADIUS_SECRET } } },
  };
  for (const [name, content] of Object.entries(files))
    writeFileSync(join(cwd, name), JSON.stringify(content));
  await project.old('keygen');
  await project.old('build', 'board.json', '--out', 'old', '--image-version', '1', ...KEY);
  await project.new('build', 'board.json', '--out', 'new', '--image-version', '2', ...KEY);
  return project;
}

/** A user logs in at each boot. Every version must know all who came before, and count their traffic. */
async function assertServes(machine, expected, users) {
  const settled = ({ state, data, update, counters }) =>
    state === 'inline' && data.state === 'mounted' && update.state === 'idle' && counters.durable;
  assertHas(await machine.untilStatus(settled), { unit: 'pop-3', boots: users, failures: 0, ...expected });
  await machine.untilInline();
  await assertReleasedAnswers(machine);

  const { inside } = machine.cables;
  const addresses = Array.from({ length: users }, (_, index) => `192.0.2.${index + 1}`);
  const login = accounting({
    status: 'start',
    user: `user ${users}`,
    id: `${users}`,
    address: addresses.at(-1),
  });
  await machine.untilStatus(({ counters }) => {
    inside.send(onLink(login));
    return counters.sessions === users;
  });
  for (const address of addresses) inside.send(frame(address, '203.0.113.9', 1000));
  const { problems, counters } = await machine.untilStatus(
    ({ counters }) => counters.user_bytes >= 1000 * users,
  );
  assert.deepEqual([problems, counters.user_bytes], [{}, 1000 * users]);
  assert.ok(counters.batches_spooled >= users - 1, 'the records of earlier boots are still in the spool');
}

async function updateAndRollBack(project, cli) {
  const card = cardFile(SMALLEST_CARD);
  await project.old('flash', 'old/pop/disk.img', card, '--yes', '--unit', 'unit.json');
  await using machine = await Machine.start({
    board: await project.new('check', 'board.json'),
    disk: card,
    inPlace: true,
  });
  if (process.env.NETTAP_CONSOLE) machine.console.on('line', (line) => console.error(line));
  const command = (name, ...args) => project[cli](name, machine.management, ...args);

  await step('Boot the release', () => assertServes(machine, { version: '1', slot: 'a' }, 1));
  await step(`Update with the ${cli} command line`, async () => {
    assertHas(await command('update', '--out', 'new', ...KEY, ...PATIENCE), [{ result: 'updated' }]);
    await assertServes(machine, { version: '2', slot: 'b' }, 2);
    assertHas(await command('status'), [{ version: '2', update: { other: '1' } }]);
  });
  await step(`Roll back with the ${cli} command line`, async () => {
    assertHas(await command('rollback', ...KEY, ...PATIENCE), { version: '1', slot: 'a' });
    await assertServes(machine, { version: '1', slot: 'a' }, 3);
    assertHas(await command('status'), [{ version: '1', update: { other: '2' } }]);
  });
}

for (const board of positionals.length > 0 ? positionals : ['qemu-freebsd', 'qemu-linux']) {
  if (skipWithoutSets(board)) {
    console.log(`${board} is skipped: ${skipWithoutSets(board)}`);
    continue;
  }
  const project = await step(`Build ${board} with both versions`, () => makeProject(board));
  for (const cli of values.cli ? [values.cli] : Object.keys(ROOTS)) {
    await updateAndRollBack(project, cli);
    console.log(`${board}: passed with the ${cli} command line`);
  }
}
