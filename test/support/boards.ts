import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { loadBoard } from '../../image/build/1-board/load.ts';
import { cachedSets } from '../../image/build/2-inputs/freebsd-sets.ts';
import { buildBoard } from '../../image/build/pipeline/build.ts';
import { temporaryDirectory } from './cli.ts';

/** Writes a board file and returns its path. Paths in `fields` should be absolute. */
export function writeBoard(fields) {
  const path = join(temporaryDirectory(), 'board.json');
  writeFileSync(path, JSON.stringify({ name: fields.extends, ...fields }, null, 2));
  return path;
}

/** Builds a board. The result has `board`, `app`, `directory`, `disk`, `update` and `manifest`. */
export async function buildImage(fields, options = {}) {
  const loaded = await loadBoard(writeBoard(fields), options);
  return { ...loaded, ...(await buildBoard(loaded, { out: temporaryDirectory(), ...options })) };
}

/** The `skip` option of a test that boots or builds this shipped board. */
export function skipWithoutSets(board = 'qemu-freebsd') {
  return board !== 'qemu-linux' && !cachedSets() && 'the FreeBSD sets are not in the cache (nettap fetch)';
}

/** The `skip` option of a long test that the usual run does without. */
export const skipUnlessStrict = () => !process.env.NETTAP_ALL && 'it is long; NETTAP_ALL=1 runs it';

/** The `skip` option of a long test of both bases. To keep a run short, it boots Linux only when it cannot boot FreeBSD. */
export function skipSecondBase(board) {
  if (board !== 'qemu-linux') return skipWithoutSets(board);
  return !skipWithoutSets() && !process.env.NETTAP_ALL && 'FreeBSD stands in; NETTAP_ALL=1 runs it';
}
