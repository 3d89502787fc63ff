import assert from 'node:assert/strict';
import { readdirSync, readFileSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { nettap, temporaryDirectory } from '../../../support/cli.ts';

test("init keeps what a folder has, and its board is the project's default", async () => {
  const cwd = temporaryDirectory();
  const read = (name) => readFileSync(join(cwd, name), 'utf8');
  const old = {
    name: 'mine',
    scripts: { build: 'make', test: 'echo "Error: no test specified" && exit 1' },
    dependencies: { nettap: 'file:nettap.tgz' },
  };
  writeFileSync(join(cwd, 'package.json'), `\uFEFF${JSON.stringify(old)}`);
  writeFileSync(join(cwd, '.gitignore'), '*.log');
  writeFileSync(join(cwd, 'README.md'), 'Mine');
  await nettap(['init'], { cwd, reject: true });

  const { name, scripts, dependencies, devDependencies } = JSON.parse(read('package.json'));
  assert.deepEqual([name, scripts.build, dependencies], ['mine', 'make', old.dependencies]);
  assert.match(scripts.test, /node --test/);
  assert.deepEqual(Object.keys(devDependencies), ['@types/node', 'typescript']);
  assert.match(read('.gitignore'), /^\*\.log\n.*^\*\.key$/ms);
  assert.equal(read('README.md'), 'Mine');
  assert.equal(statSync(join(cwd, 'keys/update.key')).mode & 0o077, 0);
  const board = JSON.parse((await nettap(['check'], { cwd, reject: true })).stdout);
  assert.deepEqual(board.update.keys, [read('keys/update.pub').trim()]);

  const key = read('keys/update.key');
  const again = await nettap(['init', '.'], { cwd });
  assert.equal(again.exitCode, 2);
  assert.match(again.stderr, /already holds board.json/);
  assert.equal(read('keys/update.key'), key);
});

test('init writes nothing beside a broken package.json, or over a file', async () => {
  const cwd = temporaryDirectory();
  writeFileSync(join(cwd, 'package.json'), '{ "name" 1 }');
  for (const [folder, expected] of [
    ['.', /package.json:1:10: a colon is missing/],
    ['package.json', /is not a folder/],
  ]) {
    const { exitCode, stderr } = await nettap(['init', folder], { cwd });
    assert.match(stderr, expected);
    assert.equal(exitCode, 2);
  }
  assert.deepEqual(readdirSync(cwd), ['package.json']);
});
