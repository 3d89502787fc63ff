// The way from a project to a release.
import assert from 'node:assert/strict';
import { once } from 'node:events';
import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { hashFile } from '../../../../image/core/hash.ts';
import { cachePath } from '../../../../image/core/paths.ts';
import { prepareMachine } from '../../../../image/lab/run/run.ts';
import { writeFiles } from '../../../support/build/files.ts';
import { nettap, temporaryDirectory } from '../../../support/cli.ts';

const cwd = writeFiles({
  'board.json': { extends: 'qemu-linux', name: 'b', update: { keys: ['keys/update.pub'] } },
});
await nettap(['keygen'], { cwd, reject: true });

for (const flags of [
  ['--key', 'keys/update.key'],
  ['--image-version', '1.1'],
]) {
  test(`run leaves a build with ${flags[0]} alone`, async () => {
    await nettap(['build', ...flags], { cwd, reject: true });
    const bundle = join(cwd, 'out/b/update.tar');
    const before = await hashFile(bundle);
    const { machine } = await prepareMachine(join(cwd, 'board.json'), {
      out: join(cwd, 'out'),
      lockFile: join(cwd, 'nettap.lock'),
    });
    await machine.close();
    assert.equal(await hashFile(bundle), before);
    assert.notEqual(await hashFile(join(cwd, 'out/.run/b/update.tar')), before);
  });
}

test('Ctrl-C ends a build quietly, and leaves no scratch files', async () => {
  const NETTAP_CACHE = writeFiles({ downloads: { link: cachePath('downloads') } });
  const TMPDIR = temporaryDirectory();
  const child = nettap(['verify', 'out/b'], { cwd, env: { NETTAP_CACHE, TMPDIR }, detached: true });
  while (!/Strip Node/.test(await once(child.stderr, 'data')));
  process.kill(-child.pid, 'SIGINT');
  const { exitCode, stderr } = await child;
  assert.equal(exitCode, 130);
  assert.doesNotMatch(stderr, /nettap:|Error/);
  assert.deepEqual([readdirSync(join(NETTAP_CACHE, 'scratch')), readdirSync(TMPDIR)], [[], []]);
});

test("under --json, what users' code logs is no part of the result", async () => {
  const app = writeFiles({
    'main.ts': 'export default () => ({ receive() {} });',
    'sense.ts': "export default () => console.log('checked');",
  });
  const { stdout, stderr } = await nettap(['check', '--app', app, '--json'], { cwd });
  assert.deepEqual([JSON.parse(stdout).name, stderr], ['b', 'checked']);
});
