import { shippedBoards } from '../../build/1-board/layers.ts';
import { loadBoard } from '../../build/1-board/load.ts';
import { table } from '../../core/text.ts';
import { defineCommand } from '../command.ts';

const TESTED = {
  hardware: 'ran on hardware',
  emulator: 'QEMU only, never ran on hardware',
  never: 'never ran on hardware',
};

export default defineCommand({
  operands: '',
  options: {},
  async run({ print }): Promise<void> {
    const loaded = await Promise.all(shippedBoards().map((name) => loadBoard(name)));
    const boards = loaded.map(({ board: { name, os, firmware, description, tested } }) => ({
      name,
      os,
      firmware,
      description,
      tested,
    }));
    const rows = boards.map(({ name, os, description, tested }) => [name, os, description, TESTED[tested]]);
    print(boards, table([['BOARD', 'OS', 'DESCRIPTION', 'TESTED'], ...rows]));
  },
});
