/** The release that cards in the field were flashed with, from this repository's history. */
import { $ } from 'zx';
import { ownPath } from '../../image/core/paths.ts';
import { temporaryDirectory } from './cli.ts';

export const RELEASE = '8bc5baf';

/** Returns a folder with the release's files. */
export async function releaseFiles() {
  const git = $({ cwd: ownPath() });
  if (!(await git`git cat-file -e ${`${RELEASE}^{commit}`}`.nothrow().quiet()).ok) {
    console.error(`This campaign builds the release ${RELEASE}, and the history here does not reach it.`);
    console.error('In a shallow clone, run git fetch --unshallow.');
    process.exit(2);
  }
  const folder = temporaryDirectory();
  await git`git archive ${RELEASE} | tar -x -C ${folder}`;
  return folder;
}

/** The same, with its packages installed. */
export async function unpackRelease() {
  const folder = await releaseFiles();
  await $`${folder}/bin/install`.quiet();
  return folder;
}
