/** `ADDON SIZE WIRE BRIDGE...`: measures each path, from its interface PATH-from to PATH-to. Prints JSON. */
import { loadAddon } from '../../../../apps/lib/runtime/addon.ts';
import { median } from '../../support.ts';
import { tap } from './tap.ts';

const FCS = 4;
const FLAT_OUT = 100e6;
const TRIAL_MS = 100;
/** Linux stalls a real-time process that never rests. */
const PAUSE_MS = 40;
const ROUNDS = 5;
/** A rough search, in which a rate passes if one of its tries loses nothing, and then small steps. */
const SEARCH = { halvings: 5, tries: 2, steps: 24, stride: 1.04 };
/** So slow that a bridge falls asleep between frames. */
const LIGHT_RATE = 5000;
const SUMMARY = 4;

const [addonPath, size, ...names] = process.argv.slice(2);
const addon = loadAddon(addonPath);
const { pool, ports } = tap(
  addon,
  names.flatMap((name) => [`${name}-from`, `${name}-to`]),
);
const paths = [...names.keys()];

function trial(path, rate, latencies = 0) {
  const results = new Float64Array(SUMMARY + latencies);
  addon.generate(
    pool,
    ports[2 * path],
    ports[2 * path + 1],
    Number(size) - FCS,
    Math.round(rate),
    TRIAL_MS,
    results,
  );
  Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, PAUSE_MS);
  const [sent, received, sending, arriving] = results;
  return {
    offered: (sent / sending) * 1e9,
    carried: (received / arriving) * 1e9,
    lost: sent - received,
    latencies: results.subarray(SUMMARY, SUMMARY + received).sort(),
  };
}

/** For each path, its results of `rounds` turns. */
function inTurns(rounds, measure) {
  const results = paths.map(() => []);
  for (let round = 0; round < rounds; round++) for (const path of paths) results[path].push(measure(path));
  return results;
}

function roughly(tops) {
  const bounds = tops.map((top) => ({ low: LIGHT_RATE, high: top }));
  inTurns(SEARCH.halvings, (path) => {
    const rate = (bounds[path].low + bounds[path].high) / 2;
    const passed = Array.from({ length: SEARCH.tries }).some(() => trial(path, rate).lost === 0);
    bounds[path][passed ? 'low' : 'high'] = rate;
  });
  return bounds.map(({ low }) => low);
}

/** Steps up after a trial with no loss and down after any other. One stall of the host then decides nothing. */
function lossFree(tops) {
  const [wire, ...bridges] = roughly(tops);
  const rates = [wire, ...bridges.map(() => Math.max(...bridges))];
  const turns = inTurns(SEARCH.steps, (path) => {
    const { lost, carried } = trial(path, rates[path]);
    rates[path] = Math.min(tops[path], rates[path] * (lost === 0 ? SEARCH.stride : 1 / SEARCH.stride));
    return lost === 0 ? [carried] : [];
  });
  return turns.map((passes) => median(passes.flat()) ?? 0);
}

/** The median and the 99th percentile, in microseconds. */
function latency(rate) {
  const turns = inTurns(ROUNDS, (path) => trial(path, rate, Math.ceil((rate * TRIAL_MS) / 1000)).latencies);
  const percentile = (trials, share) =>
    median(trials.map((all) => all[Math.floor(all.length * share)] / 1000));
  return turns.map((trials) => [0.5, 0.99].map((share) => percentile(trials, share)));
}

console.error('warming up');
inTurns(3, (path) => trial(path, FLAT_OUT));
const offered = inTurns(ROUNDS, (path) => trial(path, FLAT_OUT).offered).map(median);
const free = lossFree(offered);
const [light, loaded] = [LIGHT_RATE, Math.max(LIGHT_RATE, Math.min(...free) / 2)].map(latency);
const results = names.map((name, path) => [
  name,
  { lossFree: free[path], light: light[path], loaded: loaded[path] },
]);
console.log(JSON.stringify(Object.fromEntries(results)));
