/** How a new project gets the nettap that made it. A bare version would fetch whatever a registry has by that name. */
import { existsSync, mkdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { execa } from 'execa';
import { Failure } from '../../core/errors.ts';
import { ownPath } from '../../core/paths.ts';
import { step } from '../../core/progress.ts';

const VENDOR = 'vendor';

/** The git or web address that this copy was installed from, if it was. */
function origin(): string | undefined {
  const installer = ownPath('../../package.json');
  if (!ownPath().includes('/node_modules/') || !existsSync(installer)) return undefined;
  const { dependencies, devDependencies } = JSON.parse(readFileSync(installer, 'utf8'));
  const source: string = { ...dependencies, ...devDependencies }.nettap ?? '';
  return /^(git\+\w+|git|github|gitlab|https?):/.test(source) ? source : undefined;
}

/** A packed copy in the project also serves its CI, which has none of this machine's paths. */
async function vendored(project: string): Promise<string> {
  const folder = join(project, VENDOR);
  mkdirSync(folder, { recursive: true });
  // An installed copy has its dist/ already, and no compiler to make it again.
  const scripts = `--ignore-scripts=${!existsSync(ownPath('tsconfig.dist.json'))}`;
  const args = ['pack', '--silent', scripts, '--pack-destination', folder];
  const { failed, stdout, all, shortMessage } = await execa('npm', args, {
    cwd: ownPath(),
    all: true,
    reject: false,
  });
  if (failed) throw new Failure(`npm cannot pack nettap: ${all || shortMessage}`);
  return `file:${VENDOR}/${stdout.split('\n').at(-1)}`;
}

/** The value for "nettap" in the dependencies of the project at this absolute path. */
export async function nettapDependency(project: string): Promise<string> {
  return origin() ?? step(`Pack nettap into ${VENDOR}/`, () => vendored(project));
}
