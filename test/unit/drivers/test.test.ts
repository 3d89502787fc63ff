import assert from 'node:assert/strict';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { $ } from 'zx';
import { temporaryDirectory } from '../../support/cli.ts';

/** Runs the driver on files with these bodies, and returns its status and its last line. */
async function drive(bodies, ...flags) {
  const folder = temporaryDirectory();
  for (const [index, body] of bodies.entries())
    writeFileSync(join(folder, `${index}.test.ts`), `import { describe, test } from 'node:test';\n${body}`);
  // Under `node --test`, this variable would make the inner files report to the outer run.
  const env = { ...process.env, NODE_TEST_CONTEXT: undefined };
  const driver = join(import.meta.dirname, '../../run');
  const { exitCode, stdout } = await $({ env, nothrow: true, quiet: true })`${driver} ${flags} ${folder}`;
  return [exitCode, stdout.trim().split('\n').at(-1)];
}

test('a skipped suite is counted, and fails only a strict run', async () => {
  const body = "test('here', () => {}); describe('there', { skip: 'no sets' }, () => test('boots'));";
  assert.deepEqual(await drive([body]), [0, '1 passed, 0 failed, 1 skipped']);
  assert.deepEqual(await drive([body], '--strict'), [1, '1 passed, 0 failed, 1 skipped']);
});

test('a failed test, a file that dies and a file with no test all fail the run', async () => {
  const bodies = [
    "test('wrong', () => Promise.reject(new Error()));",
    "process.kill(process.pid, 'SIGKILL');",
    '',
  ];
  assert.deepEqual(await drive(bodies), [1, '0 passed, 3 failed, 0 skipped']);
});
