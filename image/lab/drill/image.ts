/** The image that a drill boots: the board's own system, with an application that fails on command. */
import { getRandomValues } from 'node:crypto';
import type { Bypass } from '../../../boards/board.ts';
import { type LoadedBoard, loadBoard } from '../../build/1-board/load.ts';
import { validateBoard } from '../../build/1-board/validate.ts';
import { BadInput } from '../../core/errors.ts';
import { ownPath } from '../../core/paths.ts';
import type { Secret } from './app/wire.ts';
import { KERNEL_FAULTS } from './faults.ts';

const SECRET_WORDS = 4;

export async function loadDrillBoard(
  name: string,
  onFailure?: Bypass['onFailure'],
): Promise<LoadedBoard & { secret: Secret }> {
  const { board, app } = await loadBoard(name, { app: ownPath('image/lab/drill/app') });
  const { programs, steps } = KERNEL_FAULTS[board.os];
  const secret = [...getRandomValues(new Uint32Array(SECRET_WORDS))];
  board.programs = [...new Set([...board.programs, ...programs])];
  // With one process, each order reaches the process that carries all the traffic.
  board.app = { ...board.app, instances: 1, settings: { ...steps, memory: board.memory, secret } };
  // A release on the channel would replace the image in the middle of a drill.
  board.update.channel = undefined;
  board.bypass.onFailure = onFailure ?? board.bypass.onFailure;
  if (board.bypass.driver === 'none' && onFailure === 'bypass')
    throw new BadInput(`The board ${board.name} has no bypass relay, so it cannot fail open.`);
  const [problem] = validateBoard(board);
  if (problem) throw new BadInput(`The board ${board.name} cannot be drilled: ${problem.message}`);
  return { board, app, secret };
}
