import { existsSync } from 'node:fs';
import { BadInput } from '../../core/errors.ts';

const PROJECT_BOARD = 'board.json';

/** The board of the project in the working folder, if there is one. It serves when no board is named. */
export function projectBoard(): string | undefined {
  return existsSync(PROJECT_BOARD) ? PROJECT_BOARD : undefined;
}

export function requireProjectBoard(): string {
  const board = projectBoard();
  if (board) return board;
  throw new BadInput(
    `No BOARD was named, and there is no ${PROJECT_BOARD} here.`,
    'nettap boards lists the shipped ones, and nettap init makes a project.',
  );
}
