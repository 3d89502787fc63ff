// Both bases, booted. `npm run campaign -- updates` adds UEFI, broken kernels and roots, rollback and pull.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { Life } from '../../campaign/updates/life.ts';
import { skipSecondBase } from '../../support/boards.ts';
import { assertReleasedAnswers } from '../../support/released/samples.ts';

/** Cuts after which the boot code must still find the trial: on FreeBSD, in the backup table. */
const CUTS = {
  'qemu-linux': { at: 'state', write: 2, tear: 'none' },
  'qemu-freebsd': { at: 'state', write: 4, tear: 'noise' },
};

for (const [board, cut] of Object.entries(CUTS)) {
  test(`${board} is updated under traffic`, { skip: skipSecondBase(board) }, async (t) => {
    await using life = await Life.begin(board);
    await life.runs('1', 'a');
    await t.test("its status and metrics have all that the release's had", () =>
      assertReleasedAnswers(life.machine),
    );
    await t.test('a secret is changed, and settings that crash it are undone', () => life.configureTwice());
    await t.test('a good update is kept, and moves under 1% of its bundle', async () => {
      assert.ok((await life.goodUpdate('2', 'b')) < 0.01);
    });
    await t.test('bad bundles are refused with the boot state unchanged', () => life.refusals());
    await t.test('a broken application is rolled back', () => life.badUpdate('3', 'application'));
    await t.test('a good update follows, through a power cut', async () => {
      await life.cut('4', cut);
      await life.runs('4', 'a');
    });
  });
}
