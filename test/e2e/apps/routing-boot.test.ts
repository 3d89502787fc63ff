import assert from 'node:assert/strict';
import { test } from 'node:test';
import { skipWithoutSets, writeBoard } from '../../support/boards.ts';
import { nettap, temporaryDirectory } from '../../support/cli.ts';

const base = skipWithoutSets() ? 'qemu-linux' : 'qemu-freebsd';

// `npm run campaign -- apps` boots the other applications, on both bases.
test(`${base} boots as a NAT and passes its check`, async () => {
  const board = writeBoard({ extends: base, watchdog: { heartbeat: '10s' } });
  const { stdout, stderr } = await nettap([
    'run',
    board,
    '--app',
    'nat',
    '--check',
    '--out',
    temporaryDirectory(),
  ]);
  assert.match(stdout, /from 192\.168\.1\.2 left as 192\.0\.2\.1/, stderr);
});
