// `npm run campaign -- flash [BOARD…] [WRITER…]`: the first boot after each way of writing a card.
import { test } from 'node:test';
import { QEMU_BOARDS } from '../../support/appliance.ts';
import { buildImage, skipWithoutSets } from '../../support/boards.ts';
import { checkFirstBoot, WRITERS } from '../../support/first-boot.ts';

function chosen(names) {
  const named = names.filter((name) => process.argv.includes(name));
  return named.length > 0 ? named : names;
}

for (const board of chosen(QEMU_BOARDS)) {
  for (const writer of chosen(Object.keys(WRITERS))) {
    test(`${board}, written by ${writer}`, { skip: skipWithoutSets(board) }, async () => {
      await checkFirstBoot(await buildImage({ extends: board }), writer);
    });
  }
}
