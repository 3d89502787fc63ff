/** `nettap init`: a project with a board, an application, a test, a key pair and a CI workflow. */
import { appendFileSync, existsSync, lstatSync, statSync } from 'node:fs';
import { basename, join, resolve } from 'node:path';
import { readJsonc } from '../../../apps/lib/config/jsonc.ts';
import { isObject } from '../../../apps/lib/config/settings.ts';
import { boardNameFrom } from '../../build/1-board/load.ts';
import { generateKeyFiles } from '../../build/6-outputs/keys.ts';
import { BadInput } from '../../core/errors.ts';
import { replaceFile } from '../../core/files.ts';
import { ownPackage, ownText } from '../../core/paths.ts';
import { nettapDependency } from './dependency.ts';

/** Each file of a project, and its template. npm would not pack some of these names. */
const TEMPLATES: Record<string, string> = {
  'board.json': 'board.json',
  'app/app.json': 'app/app.json',
  'app/main.ts': 'app/main.ts',
  'app/main.test.ts': 'app/main.test.ts',
  'tsconfig.json': 'tsconfig.template.json',
  '.github/workflows/image.yml': 'github/image.yml',
};
/** A project's own version of these stays. */
const KEPT = { 'README.md': 'README.md', '.gitattributes': 'gitattributes' };
const KEY_FILES = ['keys/update.key', 'keys/update.pub'];

const SCRIPTS = {
  build: 'nettap build',
  check: 'nettap run --check',
  test: 'tsc && node --test "app/**/*.test.ts"',
  typecheck: 'tsc',
};

interface Package {
  scripts?: Record<string, string>;
  dependencies?: Record<string, string>;
  devDependencies?: Record<string, string>;
}

export interface Project {
  name: string;
  /** Those that were written or changed, from the project's folder. */
  files: string[];
}

function template(file: string, name: string): string {
  return ownText(`image/cli/project/template/${file}`).replaceAll('@NAME@', name);
}

function readPackage(path: string): Package {
  if (!existsSync(path)) return {};
  const document = readJsonc(path);
  if (!isObject(document.value)) throw new BadInput(document.describe([], 'this must be an object in { }.'));
  return document.value;
}

/** What a package.json has already stays, but for the module type and `npm init`'s failing test script. */
async function completePackage(old: Package, project: string, name: string): Promise<object> {
  const tools = ownPackage().devDependencies;
  const has = { ...old.dependencies, ...old.devDependencies };
  const wanted = {
    '@types/node': tools['@types/node'],
    nettap: has.nettap ?? (await nettapDependency(project)),
    typescript: tools.typescript,
  };
  const missing = Object.entries(wanted).filter(([dependency]) => !has[dependency]);
  const scripts = Object.entries(old.scripts ?? {}).filter(([, text]) => !/no test specified/.test(text));
  return {
    name: name.toLowerCase(),
    private: true,
    ...old,
    type: 'module',
    scripts: { ...SCRIPTS, ...Object.fromEntries(scripts) },
    devDependencies: { ...old.devDependencies, ...Object.fromEntries(missing) },
  };
}

function checkRoom(folder: string): void {
  if (existsSync(folder) && !statSync(folder).isDirectory()) throw new BadInput(`${folder} is not a folder.`);
  const taken = [...Object.keys(TEMPLATES), ...KEY_FILES].filter((file) =>
    lstatSync(join(folder, file), { throwIfNoEntry: false }),
  );
  if (taken.length === 0) return;
  throw new BadInput(
    `${folder} already holds ${taken.join(', ')}.`,
    'init replaces nothing. Name another folder.',
  );
}

export async function initProject(folder: string): Promise<Project> {
  checkRoom(folder);
  const project = resolve(folder);
  const at = (file: string): string => join(project, file);
  const name = boardNameFrom(basename(project));
  const description = await completePackage(readPackage(at('package.json')), project, name);

  const ignored = existsSync(at('.gitignore')) ? '\n' : '';
  const missing = Object.entries(KEPT).filter(([file]) => !existsSync(at(file)));
  const templates = { ...TEMPLATES, ...Object.fromEntries(missing) };
  replaceFile(at('package.json'), `${JSON.stringify(description, null, 2)}\n`);
  // Before the key exists, so that git never sees it.
  appendFileSync(at('.gitignore'), ignored + template('gitignore', name));
  generateKeyFiles(at(KEY_FILES[0]));
  for (const [file, source] of Object.entries(templates)) replaceFile(at(file), template(source, name));
  return { name, files: ['package.json', '.gitignore', ...KEY_FILES, ...Object.keys(templates)].sort() };
}
