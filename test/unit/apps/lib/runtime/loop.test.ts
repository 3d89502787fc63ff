/** The packet loop, on a back end whose clock and traffic the test sets. */
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { FOREVER } from '../../../../../apps/lib/runtime/backend.ts';
import { Counters } from '../../../../../apps/lib/runtime/counters.ts';
import { PacketLoop } from '../../../../../apps/lib/runtime/loop.ts';

/** Each poll takes 10 µs. `turn` is one turn of Node's event loop, and returns how long it may sleep. */
function rig() {
  const backend = {
    ...{
      ports: [],
      descriptors: [],
      linger: 50,
      time: 1e6,
      waiting: 0,
      polls: 0,
      freed: 0,
      patience: FOREVER,
    },
    clock: () => backend.time,
    free: () => backend.freed++,
    flush() {},
    rest: () => backend.patience,
    poll(handlers) {
      backend.time += 10;
      backend.polls++;
      if (backend.waiting === 0) return 0;
      backend.waiting--;
      handlers.receive({}, {});
      return 1;
    },
  };
  const counters = new Counters();
  const loop = new PacketLoop(backend, counters, {});
  const steps = [];
  loop.run({ drive: (_descriptors, ...callbacks) => steps.push(...callbacks) });
  const turn = () => steps.map((step) => step()).at(-1);
  return { backend, counters, loop, turn };
}

test('an idle loop sleeps until its first timer, or as long as the back end allows', () => {
  const { backend, loop, turn } = rig();
  assert.deepEqual([turn(), backend.polls], [FOREVER, 1]);
  loop.after(24.5, () => {});
  assert.equal(turn(), 25);
  backend.patience = 3;
  assert.equal(turn(), 3);
});

test('after the last frame it lingers, and then sleeps', () => {
  const { backend, counters, turn } = rig();
  backend.waiting = 3;
  assert.deepEqual([turn(), backend.polls], [FOREVER, 3 + 5 + 1]);
  assert.deepEqual([backend.freed, counters.values().rx_not_running], [3, 3]);
});

test('under endless load it runs timers on time, and gives Node a turn every 2 ms without sleeping', () => {
  const { backend, loop, turn } = rig();
  const times = [];
  loop.deliverTo({ receive() {} });
  loop.every(0.5, () => times.push(loop.now - 1e6));
  backend.waiting = Number.POSITIVE_INFINITY;
  assert.deepEqual([turn(), backend.time - 1e6, times], [0, 2000, [500, 1000, 1500]]);
});

test('after a stall, a repeating timer runs once and keeps its phase', () => {
  const { backend, loop, turn } = rig();
  let turns = 0;
  loop.every(10, () => turns++);
  backend.time += 1_003_000;
  assert.deepEqual([turn(), turns], [7, 1]);
});

test('after a large batch it naps until its next timer, once, and then sleeps', () => {
  const { backend, loop, turn } = rig();
  const batches = [64, 0, 0];
  const naps = [];
  backend.linger = 0;
  backend.poll = () => batches.shift();
  backend.nap = (limit) => naps.push(limit);
  loop.after(0.7, () => {});
  assert.deepEqual([turn(), naps, batches], [1, [700], []]);
});

test('a pulse follows the serving of the ports, never just another timer', () => {
  const { backend, loop, turn } = rig();
  const events = [];
  backend.flush = () => events.push('flush');
  loop.pulse(250, () => events.push('beat'));
  loop.after(251, () => events.push('slow timer'));
  backend.time += 1000;
  turn();
  assert.deepEqual(events.splice(0), ['flush', 'beat', 'flush']);
  backend.time += 300_000;
  turn();
  assert.deepEqual(events, ['slow timer', 'flush', 'beat', 'flush']);
});
