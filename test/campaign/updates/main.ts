// Takes booted appliances through every kind of update, under traffic.
// npm run campaign -- updates [BOARD...] [--only push|broken|pull|operate|mishaps|lockout]
// NETTAP_CONSOLE=1 shows the console.
import assert from 'node:assert/strict';
import { parseArgs } from 'node:util';
import { step } from '../../../image/core/progress.ts';
import { QEMU_BOARDS } from '../../support/appliance.ts';
import { nettap } from '../../support/cli.ts';
import { startNginx } from '../../support/nginx.ts';
import { HOST, lockout, mishaps, operate } from './afar.ts';
import { Life } from './life.ts';

const STORIES = {
  operate,
  mishaps,
  lockout,

  async push(board) {
    await using life = await Life.begin(board);
    await step('First boot', () => life.runs('1', 'a'));
    await step('A good update', () => life.goodUpdate('2', 'b'));
    await step('Refusals', () => life.refusals());
    await step('A broken application', () => life.badUpdate('3', 'application'));
    await step('A good update again', () => life.goodUpdate('4', 'a'));
  },

  async broken(board) {
    await using life = await Life.begin(board);
    await step('First boot', () => life.runs('1', 'a'));
    await step('A broken kernel', () => life.badUpdate('2', 'kernel'));
    await step('A broken root', () => life.badUpdate('3', 'root'));
  },

  async pull(board) {
    using nginx = await startNginx();
    await using life = await Life.begin(board, { channel: `http://${HOST}:${nginx.port}`, poll: '5s' });
    const { machine, key } = life;
    await step('First boot', () => life.runs('1', 'a'));
    await step('An update from nginx', async () => {
      await nettap(['publish', nginx.root, life.variant('2'), '--key', key.file], { reject: true });
      await machine.untilStatus(({ update }) => update.last?.result === 'kept');
      await life.runs('2', 'b');
    });
    await step('A rollback, which the channel does not undo', async () => {
      const { exitCode, stderr } = await life.command('rollback');
      assert.equal(exitCode, 0, stderr);
      await machine.untilStatus(({ update }) => /left alone/.test(update.channel));
      await life.runs('1', 'a');
    });
  },
};

const { positionals, values } = parseArgs({ allowPositionals: true, options: { only: { type: 'string' } } });
for (const board of positionals.length > 0 ? positionals : QEMU_BOARDS) {
  for (const name of values.only ? [values.only] : Object.keys(STORIES)) {
    await STORIES[name](board);
    console.log(`${board}: ${name} passed`);
  }
}
