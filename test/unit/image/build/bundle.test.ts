import assert from 'node:assert/strict';
import { mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { bundledPackages } from '../../../../image/build/2-inputs/npm.ts';
import { bundleApplication } from '../../../../image/build/3-compile/bundle.ts';
import { temporaryDirectory } from '../../../support/cli.ts';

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
