import assert from 'node:assert/strict';
import { test } from 'node:test';
import { Clock } from '../../../../apps/netcounter/delivery/clock.ts';

const DAY = 86_400_000;
const TRUTH = Date.UTC(2026, 10, 20);

/**
 * An hour passes before each step. A step sets how many days the `machine` or the `mediator` is off, may
 * `restart` or `reboot` the counter after so many days, and with `mediator` makes contact.
 * Returns how many days the counter is off at the end, and by how many it has moved its past.
 */
function live(machineError, steps) {
  const world = { elapsed: 0, machine: machineError, notBefore: 0 };
  const net = {
    get now() {
      return world.elapsed * 1000;
    },
    wallClock: () => TRUTH + world.elapsed + world.machine * DAY,
  };
  let clock = new Clock(net, undefined, 0, true);
  let moved = 0;
  for (const { machine, mediator, restart, reboot, ...reply } of steps) {
    world.elapsed += DAY / 24;
    const [saved, until] = [clock.save(), clock.now()];
    world.machine = machine ?? world.machine;
    world.elapsed += (restart ?? reboot ?? 0) * DAY;
    if ((restart ?? reboot) !== undefined) clock = new Clock(net, saved, until, reboot !== undefined);
    if (mediator === undefined) continue;
    const time = TRUTH + world.elapsed + mediator * DAY;
    world.notBefore = Math.max(world.notBefore, time);
    moved += clock.learn({ time, notBefore: world.notBefore, ...reply }, 0);
  }
  return [clock.now() - TRUTH - world.elapsed, moved].map((time) => Math.round(time / DAY) + 0);
}

const right = { mediator: 0 };
const FLAT = -5000;

for (const [name, machine, steps, off, moved] of [
  ['a flat battery', FLAT, [right], 0, 5000],
  ['a machine that is ahead', 40, [right], 0, -40],
  ['a mediator that jumps back', 0, [right, { mediator: -40 }, { mediator: -40 }], 0, 0],
  ['a mediator that jumps ahead', 0, [right, { mediator: 40 }, right], 0, 0],
  ['a mediator that jumps, with no third clock', FLAT, [right, { mediator: 40 }], 0, 5000],
  ['a machine that jumps', 0, [right, { machine: 40 }, right, { machine: -40, ...right }], 0, 0],
  [
    'a machine that NTP sets at last',
    FLAT,
    [right, { machine: 0, ...right }, { reboot: 1, ...right }],
    0,
    5000,
  ],
  ['a mediator that is wrong at first', 0, [{ mediator: 40 }, right], 0, 0],
  ['a restart while the mediator is behind', 0, [right, { restart: 0, mediator: -40 }], 0, 0],
  ['a restart while the mediator is ahead', FLAT, [right, { restart: 0, mediator: 40 }], 0, 5000],
  ['a reboot while the mediator is ahead', 0, [right, { reboot: 1, mediator: 40 }], 0, 0],
  ['a machine that jumps ahead while it is off', 0, [right, { reboot: 1, machine: 40, ...right }], 0, -40],
  ['a battery that goes flat while it is off', 0, [right, { reboot: 3, machine: FLAT, ...right }], 0, 3],
  ['two flat batteries after a power cut', 0, [right, { reboot: 0, machine: FLAT, mediator: FLAT }], 0, 0],
  ['a new counter and a mediator that went back', 0, [{ mediator: -40, notBefore: TRUTH }], 0, 0],
  ['the same with a flat battery', FLAT, [{ mediator: -40, notBefore: TRUTH }, right], 0, 5000],
  ['two wrong clocks, and one is put right', FLAT, [{ mediator: 40 }, right], 40, 5040],
  [
    'the same once an operator vouches for it',
    FLAT,
    [{ mediator: 40 }, { ...right, trusted: true }],
    0,
    5000,
  ],
]) {
  test(name, () => assert.deepEqual(live(machine, steps), [off, moved]));
}

test('drift is put right from now on, and the past stands', () => {
  const net = { now: 0, wallClock: () => 0 };
  const clock = new Clock(net, undefined, 0, true);
  clock.learn({ time: TRUTH }, 0);
  net.now = 30 * DAY * 1000;
  const time = TRUTH + 30 * DAY + 250_000;
  assert.deepEqual([clock.learn({ time }, 0), clock.now(), clock.dispute], [0, time, 0]);
});
