// One boot shows it all. The campaign "flash" runs each writer on each QEMU board.
import { test } from 'node:test';
import { buildImage, skipSecondBase } from '../../../support/boards.ts';
import { checkFirstBoot } from '../../../support/first-boot.ts';

for (const board of ['qemu-linux', 'qemu-freebsd']) {
  const name = `field faults: a larger card boots as its unit and grows, whatever its old data, geometry and name (${board})`;
  test(name, { skip: skipSecondBase(board) }, async () => {
    await checkFirstBoot(await buildImage({ extends: board }), 'flash-then-dd');
  });
}
