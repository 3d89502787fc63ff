/** The pipeline as a library: `import { buildBoards } from 'nettap'`. Progress goes to standard error. */
import { remote } from './call.ts';

export type { Board } from '../../boards/board.ts';
export type { LoadedBoard } from '../build/1-board/load.ts';
export type { Input } from '../build/2-inputs/input.ts';
export type { Manifest } from '../build/6-outputs/manifest.ts';
export type { Built } from '../build/pipeline/build.ts';
export type { ProjectOptions } from '../build/pipeline/project.ts';
export type { Comparison, VerifyOptions } from '../build/pipeline/verify.ts';
export { BadInput, Failure } from '../core/errors.ts';
export type { RunOptions, Verdict } from '../lab/run/run.ts';

/** `nettap check`: reads, validates and resolves a shipped board or a board file. */
export const loadBoard = remote('loadBoard');

/** `nettap fetch`: brings the FreeBSD sets into the cache, from the official site, a mirror or a folder. */
export const fetchSets = remote('fetchSets');

/** `nettap build`: builds shipped boards or board files, in parallel and under one lock file. */
export const buildBoards = remote('buildBoards');

/** `nettap verify`: builds an output again from its manifest, and compares. */
export const verify = remote('verify');

/** `nettap run --check`: builds a board, boots it in QEMU and passes traffic through it. */
export const checkBoard = remote('checkBoard');
