/** Runs one library call for the parent process, and ends. */
import { loadBoard } from '../build/1-board/load.ts';
import { fetchSets } from '../build/2-inputs/freebsd-sets.ts';
import { buildBoards } from '../build/pipeline/project.ts';
import { verify } from '../build/pipeline/verify.ts';
import { BadInput, Failure } from '../core/errors.ts';
import { checkBoard } from '../lab/run/run.ts';

const FUNCTIONS = { loadBoard, fetchSets, buildBoards, verify, checkBoard };
export type Functions = typeof FUNCTIONS;

export interface Request {
  name: keyof Functions;
  args: unknown[];
}

export type Reply =
  | { value: unknown }
  | { failure: { message: string; hint?: string; badInput: boolean } }
  | { error: unknown };

async function answer({ name, args }: Request): Promise<Reply> {
  try {
    return { value: await Reflect.apply(FUNCTIONS[name], undefined, args) };
  } catch (error) {
    if (!(error instanceof Failure)) return { error };
    return { failure: { message: error.message, hint: error.hint, badInput: error instanceof BadInput } };
  }
}

process.once('disconnect', () => process.exit());
process.once('message', async (request: Request) => {
  process.send?.(await answer(request), () => process.exit());
});
