import assert from 'node:assert/strict';
import { test } from 'node:test';
import { execa } from 'execa';
import { compileForHost } from '../../support/kmod/host.ts';

test('threads that share a pool never get the same buffer, and lose none', async () => {
  const { stdout } = await execa(await compileForHost('contend', ['pool']), { lines: true });
  assert.deepEqual(
    stdout.map(Number).sort((a, b) => a - b),
    Array.from({ length: 100 }, (_, buffer) => buffer),
  );
});
