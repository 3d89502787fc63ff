// One boot shows it all. The campaign "flash" runs each writer on each QEMU board.
import { test } from 'node:test';
import { buildImage, skipWithoutSets } from '../../../support/boards.ts';
import { checkFirstBoot } from '../../../support/first-boot.ts';

const board = skipWithoutSets() ? 'qemu-linux' : 'qemu-freebsd';

test(`field faults: a larger card boots as its unit and grows, whatever its old data, geometry and name (${board})`, async () => {
  await checkFirstBoot(await buildImage({ extends: board }), 'flash-then-dd');
});
