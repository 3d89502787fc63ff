import assert from 'node:assert/strict';
import { mergeSettings, validateSettings } from '../../../apps/lib/config/settings.ts';
import { Harness } from '../../../apps/lib/harness.ts';
import manifest from '../../../apps/netcounter/app.json' with { type: 'json' };
import netcounter from '../../../apps/netcounter/main.ts';
import { accounting, frame, onLink, RADIUS_SECRET } from './frames.ts';

export const SERVER = '203.0.113.9';
export const SERVER6 = '2001:db8:ffff::9';

export function settingsOf(given) {
  const merged = mergeSettings({ radius: { secret: RADIUS_SECRET } }, given);
  const { settings, problems } = validateSettings(manifest.settings, merged);
  assert.deepEqual(problems, []);
  return settings;
}

/** NetCounter in the harness, as in a replay unless `live`. */
export async function startCounter(given = {}, { live = false, ...options } = {}) {
  const app = (net, settings) => netcounter(Object.assign(net, { offline: !live }), settings);
  const harness = await Harness.start(app, { ...options, settings: settingsOf(given) });
  const port = options.ports?.[0] ?? 'inside';
  return Object.assign(harness, {
    radius: ({ sender, ...fields }) => harness.inject(port, onLink(accounting(fields), sender)),
    upload: (address, size) =>
      harness.inject(port, frame(address, address.includes(':') ? SERVER6 : SERVER, size)),
  });
}

/** Sums of a field by the values of others, joined with spaces. RADIUS itself is left out. */
export function totals(records, by = ['user'], field = 'bytes') {
  const sums = {};
  for (const record of records.filter(({ service }) => service !== 'radius')) {
    const key = by.map((name) => String(record[name])).join(' ');
    sums[key] = (sums[key] ?? 0) + record[field];
  }
  return sums;
}

/** Stops an offline counter and returns its totals. */
export async function finish(counter, ...how) {
  await counter.stop();
  return totals(counter.emitted, ...how);
}
