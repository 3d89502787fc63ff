// The host's side of a drill on the bench. `npm run campaign -- hardware bench` runs a whole one.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { ownPath } from '../../../../image/core/paths.ts';
import { writeBoard } from '../../../support/boards.ts';
import { Namespace, skipWithoutRoot, veth } from '../../../support/namespace.ts';
import { makeKey } from '../../../support/updates.ts';

const skip = skipWithoutRoot();

async function bench() {
  const namespace = await Namespace.create('bench');
  await veth({ namespace, name: 'left' }, { namespace, name: 'right' });
  return namespace;
}

test("frames cross between two of the host's interfaces whole and in order", { skip }, async () => {
  using namespace = await bench();
  const { stdout } = await namespace.run(process.execPath, [ownPath('test/support/bench-ports.ts')]);
  assert.deepEqual(JSON.parse(stdout), [60, 61, 1514]);
});

test('wiring that cannot work is refused before the unit is touched', { skip }, async () => {
  using namespace = await bench();
  await namespace.ip('link add spare type veth peer name joined', 'link add switch type bridge');
  await namespace.ip('link set joined master switch up');
  const key = makeKey();
  const board = writeBoard({ extends: 'apu2', update: { keys: [key.text] } });
  for (const [outside, status, message] of [
    ['rigth', 2, /no interface "rigth".*"right"/],
    ['spare', 2, /spare is down/],
    ['joined', 2, /belongs to a bridge/],
    ['right', 1, /cannot be drilled: it does not answer/],
  ]) {
    const wiring = ['--host', '127.0.0.1', '--inside', 'left', '--outside', outside, '--key', key.file];
    const drill = await namespace.start(process.execPath, [
      ownPath('bin/nettap.js'),
      'drill',
      board,
      ...wiring,
    ]);
    assert.match(drill.stderr, message);
    assert.equal(drill.exitCode, status);
  }
});
