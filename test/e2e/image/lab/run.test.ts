import assert from 'node:assert/strict';
import { once } from 'node:events';
import { createServer } from 'node:net';
import { test } from 'node:test';
import { QEMU_BOARDS } from '../../../support/appliance.ts';
import { skipWithoutSets } from '../../../support/boards.ts';
import { nettap, temporaryDirectory } from '../../../support/cli.ts';

for (const board of QEMU_BOARDS) {
  test(`run --check passes on ${board}`, { skip: skipWithoutSets(board) }, async () => {
    const { exitCode, stdout, stderr } = await nettap(['run', board, '--check'], {
      cwd: temporaryDirectory(),
    });
    assert.equal(exitCode, 0, stderr);
    assert.match(stdout, /\d+ frames of 60 to 1518 bytes, tagged and untagged, crossed each way unchanged/);
  });
}

const REFUSALS = [
  [['run', 'apu2'], /QEMU cannot stand in for the board apu2/],
  [['run', 'qemu-linux', '--port', 'http'], /--port must be a number/],
  [['drill', 'apu2'], /QEMU cannot stand in for the board apu2/],
  [['drill', 'qemu-linux', 'crahs'], /There is no fault "crahs"\. Did you mean "crash"/],
  [['drill', 'qemu-linux', '--on-failure', 'open'], /--on-failure must be bypass or block/],
];

for (const [args, message] of REFUSALS) {
  test(`${args.join(' ')} is refused`, async () => {
    const { exitCode, stderr } = await nettap(args, { cwd: temporaryDirectory() });
    assert.equal(exitCode, 2);
    assert.match(stderr, message);
  });
}

test('a port that is taken is refused by its number', async () => {
  await using taken = createServer().listen(0, '127.0.0.1');
  await once(taken, 'listening');
  const port = String(taken.address().port);
  const { exitCode, stderr } = await nettap(['run', 'qemu-linux', '--port', port], {
    cwd: temporaryDirectory(),
  });
  assert.equal(exitCode, 2);
  assert.ok(stderr.includes(`Cannot open port ${port}: another program uses it.`), stderr);
});
