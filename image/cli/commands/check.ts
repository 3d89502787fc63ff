import { loadBoard } from '../../build/1-board/load.ts';
import { defineCommand } from '../command.ts';
import { requireProjectBoard } from '../project/default-board.ts';

export default defineCommand({
  operands: '[BOARD]',
  options: {
    app: { type: 'string', value: 'NAME|PATH', help: "Use this application in place of the board's" },
  },
  async run({ operands: [name = requireProjectBoard()], options, print }): Promise<void> {
    const { board } = await loadBoard(name, options);
    print(board, JSON.stringify(board, null, 2));
  },
});
