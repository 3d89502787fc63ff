/** A folder with everything that a locked build needs, for rebuilding offline. */
import { existsSync, readFileSync, realpathSync } from 'node:fs';
import { copyFile, cp, mkdir } from 'node:fs/promises';
import { createRequire } from 'node:module';
import { join } from 'node:path';
import { BadInput, Failure } from '../../core/errors.ts';
import { ownPackage, ownPath } from '../../core/paths.ts';
import { step } from '../../core/progress.ts';
import { copyDownload, downloadPath, hasDownload } from './downloads.ts';
import type { Input } from './input.ts';
import { inputId, LOCK_FILE, readLock, writeLock } from './lock.ts';
import { isTool } from './npm.ts';
import { NO_SETS_HINT, Resolver } from './resolver.ts';

/** The copy of nettap and its npm packages. */
const BUILDER = 'nettap';

/** No colon, so that the folder can go on any file system. */
function fileName({ kind, name, version }: Input): string {
  return kind === 'debian' ? `${name}_${version.replace(':', '%3a')}.deb` : name;
}

const downloads = (inputs: Input[]): Input[] => inputs.filter(({ kind }) => kind !== 'npm');

function dependenciesOf(folder: string): string[] {
  const description = JSON.parse(readFileSync(join(folder, 'package.json'), 'utf8'));
  return Object.keys({ ...description.dependencies, ...description.optionalDependencies });
}

/** Copies the packages that `from` uses to where Node will find them from `to`. `visible` is what it finds already. */
async function copyDependencies(
  from: string,
  to: string,
  visible: Map<string, string>,
  names: string[] = dependenciesOf(from),
): Promise<void> {
  const lookup = createRequire(join(from, 'package.json')).resolve;
  const added = new Map<string, string>();
  for (const name of names) {
    const folder = lookup
      .paths(`${name}/package.json`)
      ?.map((base) => join(base, name))
      .find(existsSync);
    if (folder && visible.get(name) !== realpathSync(folder)) added.set(name, realpathSync(folder));
  }
  for (const [name, folder] of added) {
    const target = join(to, 'node_modules', name);
    await cp(folder, target, { recursive: true, filter: (path) => path !== join(folder, 'node_modules') });
    await copyDependencies(folder, target, new Map([...visible, ...added]));
  }
}

async function saveBuilder(folder: string): Promise<void> {
  await mkdir(folder, { recursive: true });
  const { files } = ownPackage();
  for (const name of ['package.json', 'LICENSE', ...files]) {
    if (existsSync(ownPath(name))) await cp(ownPath(name), join(folder, name), { recursive: true });
  }
  await copyDependencies(ownPath(), folder, new Map());
}

/** The locked packages that the project's applications may bundle. nettap's own tools are saved with it. */
function saveProjectPackages(inputs: Input[], folder: string): Promise<void> {
  const names = inputs.filter(({ kind, name }) => kind === 'npm' && !isTool(name)).map(({ name }) => name);
  // An alias is installed under another name than the package's own.
  const declared = existsSync('package.json') ? dependenciesOf('.').filter((name) => name !== BUILDER) : [];
  return copyDependencies(process.cwd(), folder, new Map(), [...new Set([...names, ...declared])]);
}

export async function saveInputs(inputs: Input[], folder: string): Promise<void> {
  await mkdir(folder, { recursive: true });
  const resolver = new Resolver(inputs, true);
  for (const input of downloads(inputs)) {
    if (input.kind === 'debian') await resolver.debianPackages([input.name], input.release);
    if (!(await hasDownload(input.sha256)))
      throw new Failure(
        `Cannot save ${inputId(input)} ${input.version}: it is not in the cache.`,
        NO_SETS_HINT,
      );
    await copyFile(downloadPath(input.sha256), join(folder, fileName(input)));
  }
  await step('Save nettap and its npm packages', () => saveBuilder(join(folder, BUILDER)));
  await saveProjectPackages(inputs, folder);
  writeLock(join(folder, LOCK_FILE), inputs);
}

/** Brings the saved inputs into the cache, and returns their lock. */
export async function restoreInputs(folder: string): Promise<Input[]> {
  const inputs = readLock(join(folder, LOCK_FILE));
  if (!inputs)
    throw new BadInput(`${folder} holds no ${LOCK_FILE}.`, 'Name a folder that nettap lock --save made.');
  for (const input of downloads(inputs)) {
    if (await hasDownload(input.sha256)) continue;
    const path = join(folder, fileName(input));
    if (!existsSync(path)) throw new BadInput(`The saved input ${path} is missing.`);
    const actual = await copyDownload(path, input.sha256);
    if (actual !== input.sha256)
      throw new BadInput(`${path} is damaged: its SHA-256 is ${actual}, not ${input.sha256}.`);
  }
  return inputs;
}
