import assert from 'node:assert/strict';
import { test } from 'node:test';
import bridge from '../../../../../apps/bridge/main.ts';
import { Harness } from '../../../../../apps/lib/harness.ts';
import { numbered } from '../../../../support/frames.ts';
import { seeded } from '../../../../support/random.ts';

const keeping = (kept) => () => ({ receive: (packet) => kept.push(packet) });

test('the bridge passes frames both ways, and what cannot be sent is counted', async () => {
  const app = await Harness.start(bridge);
  const [small, longest, tooLong] = [60, 1522, 1523].map((length) => numbered(length, length));
  for (const frame of [small, longest, tooLong]) app.inject('inside', frame);
  app.inject('outside', small);
  app.blocked.add('inside');
  app.inject('outside', longest);
  assert.deepEqual(
    [app.take('outside'), app.take('inside'), app.take('inside')],
    [[small, longest], [small], []],
  );
  const { inside_rx_packets, outside_tx_dropped, inside_tx_dropped } = app.counters;
  assert.deepEqual([inside_rx_packets, outside_tx_dropped, inside_tx_dropped, app.held], [3, 1, 1, 0]);
});

test('kept packets keep their content, run out, and come back', async () => {
  const kept = [];
  const app = await Harness.start(keeping(kept), { buffers: 8, mtu: 9000 });
  const frames = Array.from({ length: 9 }, (_, serial) => numbered(serial, serial === 3 ? 9000 : 100));
  assert.deepEqual(
    frames.map((frame) => app.inject('inside', frame)),
    [...Array(8).fill(true), false],
  );
  assert.equal(app.net.alloc(60), undefined);
  assert.deepEqual([app.held, app.counters.inside_rx_dropped, app.counters.alloc_failed], [8, 1, 1]);
  for (const packet of kept) app.net.port('outside').send(packet);
  assert.deepEqual(app.take('outside'), frames.slice(0, 8));
  assert.equal(app.net.alloc(60).length, 60);
  assert.deepEqual(
    [-1, 1.5, Number.NaN, 1e9].map((length) => app.net.alloc(length)),
    Array(4).fill(undefined),
  );
});

test("an author's mistakes throw, and say what is wrong", async () => {
  const { net } = await Harness.start(bridge);
  const packet = net.alloc(60);
  net.free(packet);
  assert.throws(() => net.free(packet), /already sent or freed/);
  assert.throws(() => net.ports[0].send(packet), /already sent or freed/);
  assert.throws(() => net.counter('Bad Name'), /lower case with underscores/);
  assert.throws(() => net.every(0, () => {}), /above 0 ms/);
  assert.throws(() => net.after(undefined, () => {}), /number of milliseconds/);
  await assert.rejects(
    Harness.start(bridge, { ports: ['lan'] }),
    /needs a port "inside", and the ports are: lan/,
  );
  await assert.rejects(
    Harness.start(() => ({})),
    /with a `receive` function/,
  );
});

test('settings, results, the log and the stop handler reach the test', async () => {
  const app = await Harness.start(
    (net, { word }) => {
      net.log(word);
      return { receive() {}, stop: async () => net.emit({ at: new Date(net.wallClock()) }) };
    },
    { settings: { word: 'hello' }, startTime: 1000 },
  );
  app.advance(500);
  await app.stop();
  assert.deepEqual([app.logged, app.emitted], [['hello'], [{ at: '1970-01-01T00:00:01.500Z' }]]);
  assert.throws(() => app.inject('inside', numbered(1, 60)), /has stopped/);
});

test('any mix of timers runs as a plain sorted list would run it', async () => {
  const random = seeded(1);
  for (let round = 0; round < 50; round++) {
    const app = await Harness.start(bridge);
    const [ran, expected, timers] = [[], [], []];
    let [model, now] = [[], 0];
    for (let step = 0; step < 100; step++) {
      const [id, delay, repeats] = [timers.length, random.between(1, 40), random.below(5) === 0];
      timers.push(app.net[repeats ? 'every' : 'after'](delay, () => ran.push([id, app.net.now / 1000])));
      model.push({ id, due: now + delay, interval: repeats && delay });
      const cancelled = random.below(3 * timers.length);
      timers[cancelled]?.cancel();
      model = model.filter((timer) => timer.id !== cancelled);

      const pause = random.below(4);
      app.advance(pause);
      now += pause;
      while (model.sort((one, other) => one.due - other.due)[0]?.due <= now) {
        const first = model.shift();
        expected.push([first.id, first.due]);
        if (first.interval) model.push({ ...first, due: first.due + first.interval });
      }
    }
    assert(expected.length > 50);
    assert.deepEqual(ran, expected);
  }
});

test('a timer can cancel itself, and one that sets itself again lets time pass', async () => {
  const app = await Harness.start(bridge);
  let [turns, spins] = [0, 0];
  const timer = app.net.every(0.1, () => ++turns === 3 && timer.cancel());
  const spin = () => app.net.after(0, () => ++spins && spin());
  spin();
  app.advance(1);
  assert.deepEqual([turns, spins], [3, 1000]);
});
