/** Builds several boards at once, under one lock file. */
import { resolve } from 'node:path';
import { BadInput } from '../../core/errors.ts';
import { note } from '../../core/progress.ts';
import { type LoadedBoard, loadBoard } from '../1-board/load.ts';
import { LOCK_FILE, readLock, writeLock } from '../2-inputs/lock.ts';
import { Resolver } from '../2-inputs/resolver.ts';
import { restoreInputs } from '../2-inputs/saved.ts';
import { bundleSupervisor } from '../3-compile/overlay.ts';
import { resolveInputs, type SystemInputs } from '../5-system/system.ts';
import { type BuildOptions, type Built, buildBoard } from './build.ts';
import { runHook } from './hooks.ts';

export interface LockOptions extends Pick<BuildOptions, 'inputs'> {
  /** The default is nettap.lock in the working folder. */
  lockFile?: string;
  /** Refuse any input that differs from the lock file. */
  locked?: boolean;
}

export interface ProjectOptions extends Omit<BuildOptions, 'resolver'>, LockOptions {
  /** Replaces each board's application. */
  app?: string;
}

async function loadBoards(names: string[], app?: string): Promise<LoadedBoard[]> {
  const distinct = [...new Set(names)];
  const boards = await Promise.all(distinct.map((name) => loadBoard(name, { app })));
  for (const [index, { board }] of boards.entries()) {
    const first = boards.findIndex((other) => other.board.name === board.name);
    if (first === index) continue;
    throw new BadInput(
      `${distinct[first]} and ${distinct[index]} are both named "${board.name}".`,
      'Give one of them another "name".',
    );
  }
  return boards;
}

/** Gives `work` a resolver that follows the lock file, and afterwards records there what it chose. */
export async function withLock<T>(
  options: LockOptions,
  work: (resolver: Resolver) => Promise<T>,
): Promise<T> {
  const { lockFile = LOCK_FILE, locked = false, inputs } = options;
  const lock = inputs === undefined ? readLock(lockFile) : await restoreInputs(inputs);
  if (locked && !lock)
    throw new BadInput(
      `--locked needs ${lockFile}, and there is none.`,
      'A build without --locked writes it.',
    );
  const resolver = new Resolver(lock, locked || inputs !== undefined);
  const result = await work(resolver);
  try {
    // Read again: another build in this folder may have added its own inputs meanwhile.
    if (resolver.moved) writeLock(lockFile, resolver.over(readLock(lockFile) ?? []));
  } catch (error) {
    if (!(error instanceof Error && 'syscall' in error)) throw error;
    note(`Cannot write ${lockFile}: ${error.message}`);
  }
  return result;
}

/** Like Promise.all, but a failure waits for the rest, so that each board ends whole or untouched. */
async function settle<T>(work: Promise<T>[]): Promise<T[]> {
  await Promise.allSettled(work);
  return Promise.all(work);
}

async function buildAndFinish(
  loaded: LoadedBoard,
  options: BuildOptions,
  inputs: SystemInputs,
): Promise<Built> {
  const built = await buildBoard(loaded, options, inputs);
  const { board, version, sourceDateEpoch: time } = built.manifest;
  const after = loaded.hooks?.after;
  if (after) await runHook(after, { board, version, time }, { NETTAP_OUT: resolve(built.directory) });
  return built;
}

export function buildLoaded(boards: LoadedBoard[], options: ProjectOptions): Promise<Built[]> {
  return withLock(options, async (resolver) => {
    // Missing sets are bad input, which is refused before any board is built.
    const inputs = await Promise.all(boards.map(({ board }) => resolveInputs(board, resolver)));
    return settle(
      boards.map((board, index) => buildAndFinish(board, { ...options, resolver }, inputs[index])),
    );
  });
}

/** Builds shipped boards or board files, in parallel. */
export async function buildBoards(names: string[], options: ProjectOptions): Promise<Built[]> {
  // The bundler is a process of its own, and works while the boards are read. Each build sees its failure.
  bundleSupervisor().catch(() => {});
  return buildLoaded(await loadBoards(names, options.app), options);
}
