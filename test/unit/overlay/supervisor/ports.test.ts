/** What the supervisor makes of init's samples of the ports and the application's reports. */
import assert from 'node:assert/strict';
import { PassThrough } from 'node:stream';
import { test } from 'node:test';
import { setImmediate as turn } from 'node:timers/promises';
import { EventLog } from '../../../../overlay/services/events.ts';
import { Init } from '../../../../overlay/supervisor/init.ts';
import { PortMonitor } from '../../../../overlay/supervisor/ports.ts';

const NAMES = { inside: 'igb0', outside: 'igb1' };
const FIGURES = ['carrier', 'speed', 'arrived', 'missed', 'errors', 'dropped', 'failed', 'departed'];
const COUNTERS = ['rx_packets', 'rx_dropped', 'tx_packets', 'tx_dropped'];
const HEALTHY = { arrived: 100, rx_packets: 100, tx_packets: 100 };

function monitor(propagate = false) {
  const orders = [];
  const init = new Init(new PassThrough(), (line) => {
    orders.push(line.trim());
    if (!line.startsWith('hold')) return;
    init.emit('link', 'bypass', '');
    init.emit('held');
  });
  const log = new EventLog(() => {});
  const blank = () => ({
    ...Object.fromEntries([...FIGURES, ...COUNTERS].map((name) => [name, 0])),
    speed: 1000,
  });
  const totals = { inside: { ...blank(), carrier: 1 }, outside: { ...blank(), carrier: 1 } };
  let report = {};
  const board = { mode: 'bridge', ports: { ...NAMES, management: 'igb2' }, links: { propagate } };
  const ports = new PortMonitor({ init, log, board, counters: () => [report] });
  init.emit('link', 'inline', '');

  /** Lets seconds pass, in each of which the inside port counts `more`. */
  async function pass(seconds, more = {}, { reporting = true } = {}) {
    for (let second = 0; second < seconds; second++) {
      for (const [name, count] of Object.entries(more)) totals.inside[name] += count;
      if (reporting)
        report = Object.fromEntries(COUNTERS.map((name) => [`inside_${name}`, totals.inside[name]]));
      for (const [role, name] of Object.entries(NAMES))
        init.emit('port', name, FIGURES.map((figure) => totals[role][figure]).join(' '));
      await turn();
    }
  }
  return { init, orders, ports, totals, pass, problem: () => log.problems.get('ports') };
}

test('a pulled cable is a problem until it is back, and the port does not count as working', async () => {
  const { ports, totals, pass, problem, orders } = monitor();
  await pass(1);
  assert.deepEqual(ports.working(), ['inside', 'outside']);
  assert.equal(ports.status().inside.speed, 1000);
  totals.inside.carrier = 0;
  await pass(1);
  assert.equal(problem(), 'inside (igb0) has no carrier');
  assert.deepEqual(ports.working(), ['outside']);
  totals.inside.carrier = 1;
  await pass(1);
  assert.equal(problem(), undefined);
  assert.deepEqual(orders, []);
});

test('a port has time to negotiate, and none is judged while the relay holds its cable', async () => {
  const { init, totals, pass, problem } = monitor();
  totals.inside.carrier = 0;
  init.emit('leaving');
  await pass(100);
  init.emit('link', 'inline', '');
  await pass(10);
  assert.equal(problem(), undefined);
  await pass(2);
  assert.match(problem(), /no carrier/);
});

test('a lost carrier is passed on, and does not come back as a loss of the other port', async () => {
  const { totals, pass, orders, problem } = monitor(true);
  await pass(1);
  totals.inside.carrier = 0;
  await pass(1);
  totals.outside.carrier = 0;
  await pass(30);
  assert.deepEqual(orders, ['port igb1 0']);
  totals.inside.carrier = 1;
  await pass(5);
  totals.outside.carrier = 1;
  await pass(30);
  assert.deepEqual(orders, ['port igb1 0', 'port igb1 1']);
  assert.equal(problem(), undefined);
});

test('when both cables were out and one returns, the loss is passed the other way', async () => {
  const { totals, pass, orders, problem } = monitor(true);
  await pass(1);
  totals.inside.carrier = totals.outside.carrier = 0;
  await pass(5);
  totals.inside.carrier = 1;
  await pass(15);
  assert.deepEqual(orders, ['port igb1 0', 'port igb1 1', 'port igb0 0']);
  assert.equal(problem(), 'outside (igb1) has no carrier');
});

for (const [direction, stall] of [
  ['receiving', { arrived: 1, tx_packets: 9 }],
  ['receiving', { missed: 50, errors: 50 }],
  ['sending', { ...HEALTHY, tx_packets: 0, tx_dropped: 100 }],
]) {
  test(`a port that stops ${direction} (${Object.keys(stall)}) is bypassed, reset, and tried again`, async (t) => {
    t.mock.timers.enable({ apis: ['setTimeout'] });
    const { init, ports, pass, orders, problem } = monitor();
    await pass(3, HEALTHY);
    await pass(4, stall);
    assert.deepEqual(orders, ['hold the port igb0 stalled', 'port igb0 0', 'port igb0 1']);
    assert.match(problem(), new RegExp(`^inside \\(igb0\\) stopped ${direction}`));
    assert.deepEqual(ports.working(), ['outside']);
    t.mock.timers.tick(1000);
    assert.equal(orders.at(-1), 'release');
    init.emit('link', 'inline', '');
    await pass(2, HEALTHY);
    assert.equal(problem(), undefined);
    assert.equal(ports.status().inside.resets, 1);
  });
}

test("where the adapter counts what it sends, that count decides over the application's", async () => {
  const { pass, orders } = monitor();
  await pass(10, { ...HEALTHY, departed: 1, tx_dropped: 99 });
  assert.deepEqual(orders, []);
  await pass(4, { ...HEALTHY, tx_dropped: 100 });
  assert.equal(orders[0], 'hold the port igb0 stalled');
});

test('no stall is seen in an idle link, overload, bad frames, late counters or a late supervisor', async () => {
  const { pass, orders } = monitor();
  await pass(1000);
  await pass(50, { ...HEALTHY, missed: 1e6, tx_dropped: 1e6 });
  await pass(50, { arrived: 100, rx_dropped: 100 });
  await pass(50, { arrived: 100, errors: 100 });
  await pass(50, HEALTHY, { reporting: false });
  for (let burst = 0; burst < 20; burst++) {
    await pass(1, { rx_packets: 10 });
    await pass(2, { arrived: 5 });
    await pass(10);
  }
  assert.deepEqual(orders, []);
});
