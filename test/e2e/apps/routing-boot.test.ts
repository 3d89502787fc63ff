import assert from 'node:assert/strict';
import { test } from 'node:test';
import { skipSecondBase, writeBoard } from '../../support/boards.ts';
import { nettap, temporaryDirectory } from '../../support/cli.ts';

// `npm run campaign -- apps` boots the other applications, on both bases.
for (const base of ['qemu-freebsd', 'qemu-linux']) {
  test(`${base} boots as a NAT and passes its check`, { skip: skipSecondBase(base) }, async () => {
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
}
