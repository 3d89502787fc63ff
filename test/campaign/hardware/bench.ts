/** `nettap drill --host` against a machine in QEMU whose cables end in tap devices. It needs root. */
import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { Machine } from '../../../image/lab/run/machine.ts';
import { joinCable } from '../../support/appliance.ts';
import { writeBoard } from '../../support/boards.ts';
import { nettap, temporaryDirectory } from '../../support/cli.ts';
import { Namespace } from '../../support/namespace.ts';
import { makeKey } from '../../support/updates.ts';

/** Builds outside the namespace, where the lock file and the cache can be filled, and runs the rest inside. */
export async function benchDrill(name) {
  const key = makeKey();
  const fields = { extends: name, update: { keys: [key.text], trial: '1s' }, watchdog: { heartbeat: '10s' } };
  const [board, cwd] = [writeBoard(fields), temporaryDirectory()];
  const build = await nettap(['build', board, '--image-version', '3.1'], { cwd });
  assert.equal(build.exitCode, 0, build.stderr);
  using namespace = await Namespace.create('bench');
  const args = [import.meta.filename, namespace.name, board, join(cwd, 'out', name), key.file];
  return `\n${(await namespace.run(process.execPath, args, { cwd, stderr: 'inherit' })).stdout}`;
}

/** Does what the drill asks of the unit's owner. */
function attend(machine, requests) {
  const plug = (up) => machine.qmp('set_link', { name: machine.board.ports.inside, up });
  createInterface({ input: requests }).on('line', (line) => {
    console.error(line);
    if (line.includes("Pull the unit's power")) machine.kill();
    if (line.includes('Plug the power')) machine.powerOn();
    if (line.includes('Pull the cable')) plug(false);
    if (line.includes('Plug the cable')) plug(true);
  });
}

async function inside(namespace, boardFile, out, keyFile) {
  const { board } = JSON.parse(readFileSync(join(out, 'manifest.json'), 'utf8'));
  await using machine = await Machine.start({ board, disk: join(out, 'disk.img'), unit: { name: 'pop-3' } });
  for (const cable of Object.values(machine.cables)) await joinCable(cable, new Namespace(namespace));
  await machine.untilStatus(({ ports }) => ports.inside.carrier);
  const wiring = [
    '--host',
    machine.management,
    '--inside',
    'inside',
    '--outside',
    'outside',
    '--key',
    keyFile,
  ];
  const drill = nettap([
    'drill',
    boardFile,
    'crash',
    'cable-pull',
    'power-cut',
    ...wiring,
    '--link-time',
    '2s',
  ]);
  attend(machine, drill.stderr);
  const { exitCode, stdout } = await drill;
  console.log(stdout);
  assert.equal(exitCode, 0, stdout);
  assert.doesNotMatch(stdout, /pop-3|127\.0\.0\.1/);
  const { version, unit, slot, update } = await machine.status();
  assert.deepEqual([version, unit, slot, update.state], ['3.1', 'pop-3', 'a', 'idle']);
}

if (import.meta.main) await inside(...process.argv.slice(2));
