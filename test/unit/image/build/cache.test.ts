import assert from 'node:assert/strict';
import { once } from 'node:events';
import { existsSync, readdirSync, readFileSync, rmSync, statSync, utimesSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { beforeEach, test } from 'node:test';
import { execa } from 'execa';
import { cached } from '../../../../image/build/support/cache/cache.ts';
import { cachePath } from '../../../../image/core/paths.ts';
import { nettap, temporaryDirectory } from '../../../support/cli.ts';
import { eventually } from '../../../support/wait.ts';

let runs;
beforeEach(() => {
  process.env.NETTAP_CACHE = temporaryDirectory();
  runs = 0;
});

function obtain(text) {
  return cached(
    { step: 'test', title: 'Test', module: import.meta.filename, inputs: { text } },
    async (directory) => {
      runs++;
      writeFileSync(join(directory, 'out'), text);
      return text.length;
    },
  );
}

/** Another process, once it is halfway through its step. `finish` lets it go on, and resolves to its result. */
async function startBuilder() {
  const child = execa(process.execPath, [join(import.meta.dirname, '../../../support/build/cache-user.ts')]);
  await once(child.stdout, 'data');
  const finish = () => {
    child.stdin.end();
    return child;
  };
  return { child, finish };
}

/** The kernel stamps files by a coarse clock, and a change within one tick of it cannot be seen. */
function untilClockPasses(path) {
  const probe = join(temporaryDirectory(), 'probe');
  return eventually(() => {
    writeFileSync(probe, 'now');
    assert.ok(statSync(probe).ctimeMs > statSync(path).ctimeMs);
  });
}

test('a step runs once for each set of inputs', async () => {
  await Promise.all([obtain('one'), obtain('one')]);
  assert.equal((await obtain('one')).value, 3);
  assert.equal(runs, 1);
  await obtain('two');
  assert.equal(runs, 2);
});

for (const [name, damage] of Object.entries({
  'a changed file with its old size and time': (path) => {
    const { atime, mtime } = statSync(path);
    writeFileSync(path, 'bad!');
    utimesSync(path, atime, mtime);
  },
  'a missing file': (path) => rmSync(path),
  'a cut seal': (path) => writeFileSync(join(path, '../../seal.json'), 'abc'),
})) {
  test(`an entry with ${name} is made again`, async () => {
    const { path } = (await obtain('good')).file('out');
    await untilClockPasses(path);
    damage(path);
    assert.equal(readFileSync((await obtain('good')).file('out').path, 'utf8'), 'good');
    assert.equal(runs, 2);
  });
}

test('builds that run at once all get the whole entry', async () => {
  const builders = await Promise.all([startBuilder(), startBuilder(), startBuilder()]);
  const results = await Promise.all(builders.map(({ finish }) => finish()));
  for (const { stdout } of results) assert.match(stdout, /^first half, second half$/m);
  assert.equal(readdirSync(cachePath('steps')).length, 1);
});

test('a killed build leaves no entry, and pruning removes its remains and old entries', async () => {
  const { child: killed } = await startBuilder();
  killed.kill('SIGKILL');
  await assert.rejects(killed);
  assert.equal((await (await startBuilder()).finish()).stdout, 'started\nfirst half, second half');

  const [old, recent] = [await obtain('old'), await obtain('recent')];
  utimesSync(join(old.directory, '../seal.json'), 0, 0);
  assert.equal(JSON.parse((await nettap(['cache', 'prune', '--json'])).stdout).removed, 2);
  assert.deepEqual([existsSync(old.directory), existsSync(recent.directory)], [false, true]);
  assert.deepEqual(readdirSync(cachePath('scratch')), []);
});
