import assert from 'node:assert/strict';
import { PassThrough } from 'node:stream';
import { test } from 'node:test';
import { setImmediate as turn } from 'node:timers/promises';
import { Init } from '../../../../overlay/supervisor/init.ts';
import { RestartManager } from '../../../../overlay/supervisor/restart-manager.ts';
import { messages, quietLog } from '../../../support/supervisor/stand-ins.ts';

function keep(t, { failedBoots = 0, instances = 1, refusal = '' } = {}) {
  t.mock.timers.enable({ apis: ['setTimeout'] });
  const rig = { sent: [], processes: [], gaveUp: [], log: Object.assign(quietLog(), { failedBoots }) };
  const init = new Init(new PassThrough(), (line) => rig.sent.push(line.trim()));
  const launch = (index) => {
    if (refusal) throw new Error(refusal);
    const { promise: ended, resolve: end } = Promise.withResolvers();
    const stop = async () => end(`stopped after "${rig.sent.at(-1)}"`);
    rig.processes.push({
      index,
      pid: 100 + rig.processes.length,
      counters: {},
      ended,
      end,
      stop,
      allow() {},
    });
    return rig.processes.at(-1);
  };
  const restarts = new RestartManager({
    init,
    log: rig.log,
    instances,
    launch,
    giveUp: (why) => rig.gaveUp.push(why),
  });
  restarts.start();
  /** Ends the newest process, and returns how long its successor took to start. */
  const crash = async () => {
    const count = rig.processes.length;
    rig.processes.at(-1).end('exited with status 1');
    await turn();
    let waited = 0;
    for (; rig.processes.length === count && rig.gaveUp.length === 0; waited += 250) t.mock.timers.tick(250);
    return waited;
  };
  return { ...rig, init, restarts, crash };
}

test('restarts back off, and the fifth failure in a row reboots', async (t) => {
  const { crash, gaveUp, log } = keep(t);
  for (const delay of [250, 500, 1000, 2000, 0]) assert.equal(await crash(), delay);
  assert.deepEqual(gaveUp, ['5 failures in a row; last, the application exited with status 1']);
  assert.equal(log.failedBoots, 1);
});

test('after a reboot that did not help, it tries twice as often', async (t) => {
  const { crash, gaveUp } = keep(t, { failedBoots: 1 });
  const delays = [];
  while (gaveUp.length === 0) delays.push(await crash());
  assert.deepEqual(delays.slice(5), [8000, 16_000, 30_000, 30_000, 0]);
});

test('a minute inline forgives failures, but the count since boot stays', async (t) => {
  const { crash, init, restarts, log } = keep(t, { failedBoots: 2 });
  for (let count = 0; count < 3; count++) await crash();
  init.emit('link', 'inline', '');
  t.mock.timers.tick(60_000);
  assert.ok(restarts.health().healthyFor > 0);
  init.emit('link', 'bypass', 'the application hung');
  init.emit('hung', '0');
  assert.equal(await crash(), 250);
  assert.deepEqual(restarts.health(), { healthyFor: 0, failures: 4, lastFailure: 'the application hung' });
  assert.equal(log.failedBoots, 0);
});

test('only the instance that failed starts again', async (t) => {
  const { crash, processes, sent } = keep(t, { instances: 2 });
  await crash();
  assert.deepEqual(
    processes.map(({ index }) => index),
    [0, 1, 1],
  );
  assert.equal(sent.at(-1), 'started 1 102');
});

test('a planned stop waits for the bypass, and is no failure', async (t) => {
  const { init, restarts, processes } = keep(t);
  const stopped = restarts.stop('an upgrade');
  assert.equal(await Promise.race([processes[0].ended, turn('running')]), 'running');
  init.emit('held');
  await stopped;
  assert.equal(await processes[0].ended, 'stopped after "hold an upgrade"');
  t.mock.timers.tick(60_000);
  assert.deepEqual([processes.length, restarts.health().failures], [1, 0]);
});

test('a launch that is refused is a failure that names its cause', (t) => {
  const { log } = keep(t, { refusal: 'in its settings, secret is missing.' });
  assert.deepEqual(messages(log), ['the application could not start: in its settings, secret is missing.']);
});
