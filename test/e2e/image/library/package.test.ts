// nettap as users get it: installed by npm, outside the checkout, under the host's own Node.
import assert from 'node:assert/strict';
import { cpSync, existsSync, mkdirSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { execa } from 'execa';
import { buildBoards } from '../../../../image/build/pipeline/project.ts';
import { ownPath } from '../../../../image/core/paths.ts';
import { skipUnlessStrict } from '../../../support/boards.ts';
import { temporaryDirectory } from '../../../support/cli.ts';

const readJson = (...path) => JSON.parse(readFileSync(join(...path), 'utf8'));
const env = {
  ...Object.fromEntries(Object.entries(process.env).filter(([name]) => !/^(npm_|NODE_TEST)/.test(name))),
  ...Object.fromEntries(Object.entries(process.env).filter(([name]) => /^npm_config_(reg|cache)/.test(name))),
  PATH: process.env.PATH.split(':')
    .filter((folder) => !folder.includes('node_modules'))
    .join(':'),
  npm_config_prefer_offline: 'true',
  npm_config_audit: 'false',
};
const inFolder = (cwd) => execa({ cwd, env, extendEnv: false });

/** A repository of the work tree as it is, committed or not. */
async function repository() {
  const folder = temporaryDirectory();
  const shipped = readJson(ownPath('package.json')).files.filter((name) => name !== 'dist');
  const others = 'package.json package-lock.json tsconfig.json tsconfig.dist.json LICENSE .gitignore .npmrc';
  for (const name of [...shipped, ...others.split(' ')])
    cpSync(ownPath(name), join(folder, name), { recursive: true });
  const $ = inFolder(folder);
  await $`git init -q`;
  await $`git add -A`;
  await $`git -c user.name=test -c user.email=test@example.invalid -c commit.gpgsign=false commit -qm test`;
  return folder;
}

const source = await repository();
const lockFile = join(temporaryDirectory(), 'nettap.lock');
const [expected] = await buildBoards(['qemu-linux'], {
  out: temporaryDirectory(),
  version: '2.0.0',
  lockFile,
});

/** Installs nettap, makes a project, and runs its type check and tests. */
async function newProject(specifier) {
  const folder = join(temporaryDirectory(), 'My pöp');
  mkdirSync(folder);
  writeFileSync(join(folder, 'package.json'), '{}');
  const $ = inFolder(folder);
  await $`npm install --save-dev ${specifier}`;
  await $`npx --no nettap init .`;
  await $`npm install`;
  assert.match((await $`npm test`).stdout, /pass 2\b/);
  return { folder, $ };
}

async function checkLibrary({ folder, $ }) {
  cpSync(ownPath('test/support/package/consumer.mjs'), join(folder, 'consumer.mjs'));
  const strict = ['--ignoreConfig', '--strict', '--module', 'nodenext', '--types', 'node'];
  await $`npx --no -- tsc ${strict} --checkJs --noEmit consumer.mjs`;
  const seen = JSON.parse((await $`node consumer.mjs`).stdout);
  assert.equal(seen.flashSize, 128e6);
  assert.match(seen.refusal, /Did you mean "qemu-linux"/);
  return seen.outputs;
}

/** npm may have chosen newer packages than the checkout's lock has, and the supervisor holds some. */
function compareWithCheckout(t, folder, outputs) {
  const { inputs } = readJson(folder, 'by-library/qemu-linux/manifest.json');
  const versions = (list) => list.map(({ name, version }) => `${name} ${version}`).join();
  if (versions(inputs) === versions(expected.manifest.inputs))
    assert.deepEqual(outputs, expected.manifest.outputs);
  else t.diagnostic('The installed packages are newer than the locked ones, so the bytes are not compared.');
}

test('from npm pack: a new project passes its tests, boots, and keeps its key out of git', async (t) => {
  symlinkSync(ownPath('node_modules'), join(source, 'node_modules'));
  const packed = temporaryDirectory();
  const { stdout: tarball } = await inFolder(source)`npm pack --silent --pack-destination ${packed}`;
  const project = await newProject(join(packed, tarball));
  const { folder, $ } = project;
  compareWithCheckout(t, folder, await checkLibrary(project));

  assert.match((await $`npx --no nettap run --check`).stdout, /^My-p-p is healthy and runs app\./);
  await $`npx --no nettap build --locked --key keys/update.key`;
  await $`git init -q`;
  const { stdout: seenByGit } = await $`git ls-files --others --exclude-standard`;
  assert.match(seenByGit, /keys\/update.pub.*nettap.lock/s);
  assert.doesNotMatch(seenByGit, /\.key$|^out\/|node_modules/m);

  // A second project cannot rely on the tarball's path, so it gets a copy.
  await $`npx --no nettap init second`;
  const { nettap } = readJson(folder, 'second/package.json').devDependencies;
  const { stdout: members } = await $`tar -tf ${join('second', nettap.replace(/^file:/, ''))}`;
  assert.match(members, /^package\/dist\/apps\/lib\/index.js$/m);
});

test('from a git URL: a new project passes its tests and builds', { skip: skipUnlessStrict() }, async (t) => {
  const url = `git+file://${source}`;
  const project = await newProject(url);
  const { folder, $ } = project;
  compareWithCheckout(t, folder, await checkLibrary(project));
  await $`npm run build`;
  assert.ok(existsSync(join(folder, 'out/My-p-p/disk.img')));
  await $`npx --no nettap init second`;
  assert.equal(readJson(folder, 'second/package.json').devDependencies.nettap, url);
});
