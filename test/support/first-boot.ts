/** Writes a real image over a larger card that is full of old data, and boots the card. */
import assert from 'node:assert/strict';
import { statSync } from 'node:fs';
import { execa } from 'execa';
import { MIB } from '../../image/build/1-board/card-sizes.ts';
import { diff } from '../../image/fleet/inspect/diff.ts';
import bridgeCheck from '../../image/lab/run/checks/bridge.ts';
import { Machine } from '../../image/lab/run/machine.ts';
import { assertGrown, cardFile, loopDevice, soundPartitions } from './cards.ts';
import { nettap } from './cli.ts';
import { seeded } from './random.ts';

const CARD_SIZE = 160 * MIB + 512;
const OLD_DATA = seeded(7).bytes(MIB + 1);
const UNIT = { name: 'pop-3', address: '10.0.2.77/24' };

/** The card gets an odd geometry, and a blank disk takes the first device name. */
const strangeEnvironment = (blank) => [
  ...['cyls=77', 'heads=3', 'secs=17'].flatMap((field) => ['-global', `ide-hd.${field}`]),
  ...['-device', 'ahci,id=first,addr=0x10'],
  ...['-drive', `if=none,id=blank,format=raw,file=${blank}`],
  ...['-device', 'ide-hd,drive=blank,bus=first.0'],
];

export const WRITERS = {
  dd: (disk, card) => execa('dd', [`if=${disk}`, `of=${card}`, 'bs=1M', 'conv=notrunc']),
  async bmaptool(disk, card) {
    await using loop = await loopDevice(card);
    await execa('bmaptool', ['copy', '--bmap', `${disk}.bmap`, disk, loop.path]);
  },
  async flash(disk, card) {
    const unit = ['--name', UNIT.name, '--address', UNIT.address];
    const { exitCode, stderr } = await nettap(['flash', disk, card, '--yes', ...unit]);
    assert.equal(exitCode, 0, stderr);
  },
  async 'flash-then-dd'(disk, card) {
    const file = cardFile(statSync(disk).size, OLD_DATA);
    await WRITERS.flash(disk, file);
    await WRITERS.dd(file, card);
  },
};

export async function checkFirstBoot({ board, disk, update }, writer) {
  const card = cardFile(CARD_SIZE, OLD_DATA);
  await WRITERS[writer](disk, card);
  const [named, fitted] = [writer.startsWith('flash'), writer === 'flash'];
  await using machine = await Machine.start({
    // The machine forwards to the address that the card alone has.
    board: named ? { ...board, management: { ...board.management, address: UNIT.address } } : board,
    disk: card,
    inPlace: true,
    qemuArguments: strangeEnvironment(cardFile(MIB)),
  });
  const status = await machine.untilStatus(
    ({ state, data }) => state === 'inline' && data.state !== 'checking',
  );
  await machine.untilInline();
  await bridgeCheck.run(machine, {});
  await machine.kill();

  assert.deepEqual(status.problems, {});
  assert.deepEqual([status.slot, status.unit], ['a', named ? UNIT.name : board.name]);
  assert.equal(status.boots, fitted ? 1 : 2, 'only a data partition that grows costs a reboot');
  const repairs = status.events.filter(({ kind }) => kind === 'disk').map(({ message }) => message);
  assert.match(
    repairs.join('; '),
    fitted ? /^$/ : /^moved the backup .*; grew the data partition to \d+ MiB$/,
  );
  await assertGrown(card, CARD_SIZE);
  assert.deepEqual(await diff(card, update), [], 'the slot is still as it was built');
  const [before, after] = await Promise.all([disk, card].map(soundPartitions));
  assert.deepEqual(after.slice(0, -1), before.slice(0, -1));
  assert.ok(status.data.size > 0.75 * after.at(-1).size, `the file system has ${status.data.size} bytes`);
}
