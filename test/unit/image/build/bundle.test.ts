import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import { mkdirSync, writeFileSync } from 'node:fs';
import { SourceMap } from 'node:module';
import { join } from 'node:path';
import { test } from 'node:test';
import { bundledPackages } from '../../../../image/build/2-inputs/npm.ts';
import { bundleApplication } from '../../../../image/build/3-compile/bundle.ts';
import { checkPackages } from '../../../../image/build/3-compile/package-check.ts';
import { npmPackage, writeFiles } from '../../../support/build/files.ts';
import { temporaryDirectory } from '../../../support/cli.ts';

process.env.NETTAP_CACHE = temporaryDirectory();

const APP = 'export default () => ({ receive() {} });';

function project(source) {
  const folder = temporaryDirectory();
  const library = join(folder, 'node_modules/left');
  mkdirSync(library, { recursive: true });
  writeFileSync(join(library, 'package.json'), '{ "name": "left", "version": "1.2.3", "license": "MIT" }');
  writeFileSync(join(library, 'index.js'), 'module.exports = () => "from the library";');
  writeFileSync(join(library, 'LICENSE'), 'Keep this notice.');
  writeFileSync(join(folder, 'main.ts'), source);
  return join(folder, 'main.ts');
}

test('an application and its packages become one file that names no path', async () => {
  const source = `import left from 'left'; import 'nettap/app'; import 'node:dgram'; console.log(left()); ${APP}`;
  const [one, two] = [await bundleApplication(project(source)), await bundleApplication(project(source))];
  assert.equal(one.code, two.code);
  const deeper = writeFiles({
    'a/longer/path/main.ts': source,
    'a/longer/path/node_modules': {
      link: join(
        writeFiles(npmPackage('far/away/node_modules/left', 'module.exports = () => "from the library";')),
        'far/away/node_modules',
      ),
    },
  });
  assert.equal((await bundleApplication(join(deeper, 'a/longer/path/main.ts'))).sourceMap, one.sourceMap);
  assert.match(one.code, /from the library/);
  const [{ name, version, licences, notice }] = await bundledPackages(one.sources);
  assert.deepEqual([name, version, licences, notice], ['left', '1.2.3', ['MIT'], 'Keep this notice.']);
});

test('a source saved as UTF-16 gives the same bundle', async () => {
  const utf16 = await bundleApplication(project(Buffer.from(`\uFEFF${APP}`, 'utf16le')));
  assert.equal(utf16.code, (await bundleApplication(project(APP))).code);
});

for (const [source, expected] of [
  [
    `import './fast.node'; ${APP}`,
    /main.ts:1:8: ".\/fast.node" cannot work on the appliance: it is a native addon/,
  ],
  [`import 'not-installed'; ${APP}`, /main.ts:1:8: Could not resolve "not-installed"/],
  [`import 'node:nothing'; ${APP}`, /"node:nothing" cannot work on the appliance/],
  [`import 'nettap'; ${APP}`, /"nettap" cannot work on the appliance: it is for the build host/],
  [`import(process.argv[2]); ${APP}`, /will not be bundled.*\n.*process.argv/],
  ['export const app = 1;', /main.ts has no default export/],
]) {
  test(`refused: ${expected.source}`, () => assert.rejects(bundleApplication(project(source)), expected));
}

const run = (code) =>
  execFileSync(process.execPath, [join(writeFiles({ 'app.cjs': code }), 'app.cjs')], {
    encoding: 'utf8',
  }).trim();
const using = (from) => `import value from '${from}'; console.log(value); ${APP}`;

/** Resolves to what the application prints at its start, and to the build's warnings. */
async function tryProject(files) {
  const bundle = await bundleApplication(join(writeFiles({ 'main.ts': using('it'), ...files }), 'main.ts'), {
    asModule: true,
  });
  const warnings = (await checkPackages(bundle)).join('\n');
  return [run(bundle.code), warnings];
}

const it = (code, fields) => npmPackage('node_modules/it', code, fields);
const ESM = { type: 'module' };
const OPTIONAL = "try { module.exports = require('./fast.node'); } catch { module.exports = 'works'; }";

for (const [kind, files, warning] of [
  [
    'a workspace',
    {
      ...npmPackage('packages/it', "module.exports = 'works'"),
      'node_modules/it': { link: '../packages/it' },
    },
  ],
  [
    'pnpm',
    {
      ...npmPackage('node_modules/.pnpm/it@1/node_modules/it', "module.exports = require('other')"),
      ...npmPackage('node_modules/.pnpm/other@1/node_modules/other', "module.exports = 'works'"),
      'node_modules/.pnpm/it@1/node_modules/other': { link: '../../other@1/node_modules/other' },
      'node_modules/it': { link: '.pnpm/it@1/node_modules/it' },
    },
  ],
  [
    'paths from an extended tsconfig.json',
    {
      'tsconfig.json': '{ "extends": "./config/base.json", /* ours */ }',
      'config/base.json': { compilerOptions: { paths: { it: ['../missing', '../shared/it.ts'] } } },
      'shared/it.ts': "export default 'works';",
    },
  ],
  ['an optional addon that is absent', it(OPTIONAL)],
  [
    'an optional addon that is built',
    { ...it(OPTIONAL), 'node_modules/it/fast.node': 'ELF' },
    /left out.*node_modules\/it\/fast.node/,
  ],
  [
    'an addon that an optional package of it needs',
    {
      ...it(OPTIONAL.replace('./fast.node', 'features')),
      ...npmPackage('node_modules/features', "require('./build/features.node');"),
    },
    /not installed.*node_modules\/features\/index.js:1/,
  ],
  ['an optional module of a later Node', it(OPTIONAL.replace('./fast.node', 'node:later'))],
  [
    'a require made from import.meta.url',
    it(
      "import { createRequire } from 'node:module';\nexport default createRequire(import.meta.url)('node:path').join('works');",
      ESM,
    ),
    /import.meta.*node_modules\/it\/index.js:2/,
  ],
  [
    'a worker file that is started later',
    it("module.exports = 'works';\n\nglobalThis.start = () => __dirname + '/worker.js';"),
    /__dirname.*node_modules\/it\/index.js:3/,
  ],
  [
    'plug-ins that are loaded later',
    it("module.exports = 'works'; globalThis.load = (name) => require(name);"),
    /computed names.*node_modules\/it\/index.js:1/,
  ],
  ['a file of the system', it("require('node:fs').readFileSync('/etc/passwd'); module.exports = 'works';")],
]) {
  test(`a project works with ${kind}`, async () => {
    const [printed, warnings] = await tryProject(files);
    assert.equal(printed, 'works');
    assert.match(warnings, warning ?? /^$/);
  });
}

for (const [kind, files, reason] of [
  ['its own data file', { ...it("require('node:fs').readFileSync(__dirname + '/../data')") }, /ENOENT.*data/],
  ['a package that is not installed', it("require('peer')"), /Cannot find module 'peer'/],
  ['its addon', { ...it("require('./fast.node')"), 'node_modules/it/fast.node': 'ELF' }, /native addon/],
  [
    'a file that it requires by URL',
    it(
      "import { createRequire } from 'node:module'; export default createRequire(import.meta.url)('./package.json');",
      ESM,
    ),
    /Cannot find module/,
  ],
]) {
  test(`a package that needs ${kind} is refused`, () =>
    assert.rejects(
      tryProject(files),
      ({ message }) => /^"it" does not load/.test(message) && reason.test(message),
    ));
}

test("neither line ends nor the project's tsconfig.json change nettap's code or the map, which names the line", async () => {
  const source = `import { Ip } from 'nettap/lib/ip';\n/*! kept\n */\nconsole.log(Ip.name, \`a\nb\`);\nconsole.log('here');\n${APP}`;
  const tsconfig = { compilerOptions: { target: 'es2015', useDefineForClassFields: false } };
  const one = await bundleApplication(project(source));
  const two = await bundleApplication(
    join(writeFiles({ 'main.ts': source.replaceAll('\n', '\r\n'), 'tsconfig.json': tsconfig }), 'main.ts'),
  );
  assert.deepEqual([one.code, one.sourceMap], [two.code, two.sourceMap]);
  const line = one.code.split('\n').indexOf('console.log("here");');
  const { originalSource, originalLine } = new SourceMap(JSON.parse(one.sourceMap)).findEntry(line, 0);
  assert.deepEqual([originalSource, originalLine + 1], ['main.ts', 6]);
});
