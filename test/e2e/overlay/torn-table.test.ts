// What a power cut can leave of FreeBSD's partition table. Each boot ends as soon as it has shown its point.
import assert from 'node:assert/strict';
import { copyFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { execa } from 'execa';
import { Machine } from '../../../image/lab/run/machine.ts';
import { openBlockIo, SECTOR } from '../../../overlay/formats/block-io.ts';
import { encodeTable } from '../../../overlay/formats/gpt.ts';
import { mendAll } from '../../../overlay/formats/gpt-repair.ts';
import { BOOT_FAILED, BOOT_ME, BOOT_ONCE, partitionOf } from '../../../overlay/formats/partitions.ts';
import { buildImage, skipWithoutSets } from '../../support/boards.ts';
import { temporaryDirectory } from '../../support/cli.ts';
import { scribble } from '../../support/supervisor/booted.ts';
import { bootStateOf, tableOfFile } from '../../support/updates.ts';

/** The sectors that a change of the boot flags writes. Those below 0 count from the disk's end. */
const TORN = { 'primary header': 1, 'primary entries': 3, 'backup entries': -32, 'backup header': -1 };

function copyOf(image) {
  const disk = join(temporaryDirectory(), 'card.img');
  copyFileSync(image.disk, disk);
  return disk;
}

/** The first half of the switch to a trial. */
async function markTrialInBackup(path) {
  const table = await tableOfFile(path);
  partitionOf(table, 'b').attributes = BOOT_ME | BOOT_ONCE;
  const { entries, header } = encodeTable(table).backup;
  await using disk = await openBlockIo(path, 'r+');
  await mendAll(disk, entries, header);
}

/** Writes only these of the four pieces that a change of the flags consists of. */
async function changeFlagsPartly(path, kept) {
  const table = await tableOfFile(path);
  partitionOf(table, 'b').attributes = BOOT_FAILED;
  const encoded = encodeTable(table);
  await using disk = await openBlockIo(path, 'r+');
  await mendAll(disk, encoded.primary[kept[0]], encoded.backup[kept[1]]);
}

test('gptboot finds a table when a cut has lost one of its writes to each copy', {
  skip: skipWithoutSets(),
}, async () => {
  const image = await buildImage({ extends: 'qemu-freebsd' });
  for (const kept of ['entries entries', 'entries header', 'header entries', 'header header']) {
    const disk = copyOf(image);
    await changeFlagsPartly(disk, kept.split(' '));
    assert.equal(await tableOfFile(disk), undefined);
    await using machine = await Machine.start({ board: image.board, disk, inPlace: true });
    await machine.untilPrinted(/FreeBSD\/\w+ bootstrap loader/);
    const { stderr } = await execa('sfdisk', ['--verify', disk]);
    assert.equal(stderr, '', kept);
  }
});

for (const name of ['qemu-freebsd', 'qemu-freebsd-uefi']) {
  test(`${name} boots with a table that a cut has left`, { skip: skipWithoutSets() }, async (t) => {
    const image = await buildImage({ extends: name });
    const { size } = image.manifest.layout;
    const whole = await bootStateOf(image.disk);
    for (const [what, sector] of Object.entries(TORN)) {
      await t.test(`torn ${what}`, async () => {
        const disk = copyOf(image);
        await scribble(disk, (size + sector * SECTOR) % size, SECTOR);
        await using machine = await Machine.start({ board: image.board, disk, inPlace: true });
        await machine.untilPrinted(/FreeBSD\/\w+ (bootstrap|EFI) loader/);
        assert.equal(await bootStateOf(disk), whole);
      });
    }

    await t.test('two whole copies that differ', async () => {
      const disk = copyOf(image);
      await markTrialInBackup(disk);
      assert.notEqual(await bootStateOf(disk), whole);
      await using machine = await Machine.start({ board: image.board, disk, inPlace: true });
      await machine.untilPrinted(/---<<BOOT>>---/);
      assert.equal(machine.resets, 0);
      if (name === 'qemu-freebsd') return assert.equal(await bootStateOf(disk), whole);
      await machine.untilPrinted(/nettap: disk: rewrote the backup partition table/);
      assert.equal(await bootStateOf(disk), whole);
    });
  });
}
