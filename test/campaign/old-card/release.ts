/** The release that cards in the field were flashed with, from this repository's history. */
import { $ } from 'zx';
import { ownPath } from '../../../image/core/paths.ts';
import { temporaryDirectory } from '../../support/cli.ts';

export const RELEASE = '8bc5baf';

/** Unpacks the release, installs its packages, and returns its folder. */
export async function unpackRelease() {
  const git = $({ cwd: ownPath() });
  if (!(await git`git cat-file -e ${`${RELEASE}^{commit}`}`.nothrow().quiet()).ok) {
    console.error(`This campaign builds the release ${RELEASE}, and the history here does not reach it.`);
    console.error(
      'In a shallow clone, run git fetch --unshallow. Or name a checkout of it with --release DIR.',
    );
    process.exit(2);
  }
  const folder = temporaryDirectory();
  await git`git archive ${RELEASE} | tar -x -C ${folder}`;
  await $`${folder}/bin/install`.quiet();
  return folder;
}
