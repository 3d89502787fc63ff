// A program that was written against the release still finds all that it used.
import assert from 'node:assert/strict';
import { globSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { ownPath } from '../../../image/core/paths.ts';
import { nettap, temporaryDirectory } from '../../support/cli.ts';
import { lostFrom } from '../../support/released/lists.ts';
import {
  assertListHolds,
  releasedList,
  resultOf,
  samplePath,
  startWithSampleSettings,
} from '../../support/released/samples.ts';
import { commandWords, exportList, schemaList } from '../../support/released/surface.ts';

const json = (path) => JSON.parse(readFileSync(ownPath(path), 'utf8'));
const APPLICATIONS = Object.keys(releasedList('counters'));
const MODULES = Object.keys(releasedList('exports')).filter((subject) => !subject.includes(' '));

test('the comparison notices a lost subject and a lost word', () => {
  const today = { build: ['--out=X', '--new'] };
  assert.deepEqual(lostFrom({ build: ['--out=X', '--key=X'], sign: [] }, today), ['build: --key=X', 'sign']);
});

test('commands, operands and flags', async () => {
  const { stdout: help } = await nettap(['--help']);
  const today = {};
  for (const name of Object.keys(releasedList('commands'))) {
    assert.match(help, new RegExp(`^ +${name} `, 'm'));
    today[name] = commandWords((await import(`../../../image/cli/commands/${name}.ts`)).default);
  }
  assertListHolds('commands', today);
});

test('shipped boards and board fields', async () => {
  assertListHolds('boards', { boards: (await resultOf(['boards'])).map(({ name }) => name) });
  assertListHolds('board', schemaList('board', json(json('package.json').exports['./board.schema.json'])));
});

test('the settings of each application and of the mediator', () => {
  const libraries = { ip: json('apps/lib/ip/schema.json'), nat: json('apps/lib/nat/schema.json') };
  const today = schemaList('netmediator', json('apps/netmediator/config.schema.json'));
  for (const name of APPLICATIONS) {
    const { modes, settings } = json(`apps/${name}/app.json`);
    Object.assign(today, { [`${name} modes`]: modes }, schemaList(name, settings, libraries));
  }
  assertListHolds('settings', today);
});

test('the counters that each application starts with', async () => {
  const today = {};
  for (const name of APPLICATIONS) {
    const harness = await startWithSampleSettings(name, { dataDirectory: temporaryDirectory() });
    today[name] = Object.keys(harness.counters);
    await harness.stop();
  }
  assertListHolds('counters', today);
});

test('the source still names the counters that appear on first use or come from the kernel', () => {
  const wordsIn = (folder) =>
    globSync(ownPath(folder, '**/*.{ts,h}')).flatMap((file) => readFileSync(file, 'utf8').match(/\w+/g));
  const folders = Object.keys(releasedList('counters-on-use'));
  assertListHolds('counters-on-use', Object.fromEntries(folders.map((name) => [name, wordsIn(name)])));
});

test("package.json's exports lead to every module, name, type and member", () => {
  const { exports } = json('package.json');
  const files = {};
  for (const specifier of MODULES) {
    const target = exports[specifier.replace('nettap', '.')];
    assert.ok(target, `package.json does not export ${specifier}`);
    const source = target['nettap-source'];
    assert.equal(target.default, source.replace(/^\.\/(.*)\.ts$/, './dist/$1.js'));
    files[specifier] = ownPath(source);
  }
  assertListHolds('exports', exportList(ownPath(), files));
});

test('an application that imports every value of the library is bundled and runs', async () => {
  const values = Object.entries(releasedList('exports'))
    .filter(([subject, words]) => words.includes('value') && !subject.startsWith('nettap '))
    .map(([subject]) => subject.split(' '));
  const source = [
    ...values.map(([specifier, name], at) => `import { ${name} as value${at} } from '${specifier}';`),
    `const found = [${values.map((_, at) => `value${at}`)}].filter((value) => value !== undefined).length;`,
    'export default (net) => ({ receive: (packet) => net.free(packet), stop: () => net.emit({ found }) });',
  ];
  const entry = join(temporaryDirectory(), 'main.ts');
  writeFileSync(entry, source.join('\n'));
  const capture = samplePath('data/capture/capture-00000001.pcapng');
  const { stdout, stderr } = await nettap(['replay', entry, capture]);
  assert.equal(stdout, `{"found":${values.length}}`, stderr);
});
