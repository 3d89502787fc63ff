import assert from 'node:assert/strict';
import { compileSchema } from '../../../apps/lib/config/schema.ts';
import { Harness } from '../../../apps/lib/harness.ts';
import manifest from '../../../apps/shaper/app.json' with { type: 'json' };
import shaper from '../../../apps/shaper/main.ts';
import { udp } from '../frames.ts';
import { seeded } from '../random.ts';

// RED draws from this.
const random = seeded(1);
Math.random = () => random.below(2 ** 32) / 2 ** 32;

const validate = compileSchema(manifest.settings, { useDefaults: true });

/** `users` get the addresses 10.0.0.1, 10.0.0.2 and so on, unless they have their own. */
export function startShaper({ users = {}, ...rest }, options = {}) {
  const placed = Object.entries(users).map(([name, own], at) => [
    name,
    { addresses: [`10.0.0.${at + 1}`], ...own },
  ]);
  const settings = { ...rest, users: Object.fromEntries(placed) };
  assert.deepEqual(validate(settings), []);
  return Harness.start(shaper, { ...options, settings });
}

/** A stream of frames of `size` bytes at `mbit` Mbit/s, to an address on the inside or `up` from it. */
export function flow(address, mbit, { size = 1000, up = false, vlans = [] } = {}) {
  const six = address.includes(':');
  const far = six ? '2001:db8:ffff::1' : '198.51.100.1';
  const payload = Buffer.alloc(size - (six ? 62 : 42) - 4 * vlans.length);
  const frame = udp({ from: up ? address : far, to: up ? far : address, payload, vlans });
  return { frame, port: up ? 'inside' : 'outside', perMillisecond: (mbit * 125) / size };
}

/** Offers the flows for a time, and returns the Mbit/s of each that got through. */
export function offer(box, flows, seconds = 4) {
  const through = flows.map(() => 0);
  for (let time = 0; time < seconds * 1000; time++) {
    for (const { frame, port, perMillisecond } of flows) {
      const count = Math.floor((time + 1) * perMillisecond) - Math.floor(time * perMillisecond);
      for (let sent = 0; sent < count; sent++) box.inject(port, frame);
    }
    box.advance(1);
    for (const left of [...box.take('inside'), ...box.take('outside')]) {
      through[flows.findIndex(({ frame }) => frame.equals(left))] += left.length;
    }
  }
  return through.map((bytes) => bytes / 125_000 / seconds);
}

export function assertNear(actual, expected, tolerance = 0.02) {
  const near = expected.every((value, at) => Math.abs(actual[at] - value) <= value * tolerance);
  assert(near, `got ${actual.join(', ')}, and expected ${expected.join(', ')}`);
}
