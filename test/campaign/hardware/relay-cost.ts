/** The real init on a model of an Intel bypass card that spins as long as the driver does. */
import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { INTEL, intelCard, TRANSFER } from '../../support/init/relays.ts';
import { startInit, until } from '../../support/init/rig.ts';

const WATCH_MS = 120_000;
/** The shortest that the board check accepts, and the default. */
const HEARTBEATS = [100, 2000];
/** Reads until a write shows. The driver gives up after six. */
const VERIFIES = [1, 2, 6];
const MOST_SHARE = 0.05;
const TICK_MS = 10;

/** Of all threads: utime and stime of proc(5). */
function cpuTime(pid) {
  const [user, system] = readFileSync(`/proc/${pid}/stat`, 'latin1').split(' ').slice(13, 15).map(Number);
  return (user + system) * TICK_MS;
}

async function watch(heartbeat, verifies) {
  const ends = [];
  let spun = 0;
  const cost = (transfers) => {
    spun += transfers * TRANSFER;
    return { spin: transfers * TRANSFER };
  };
  const relay = intelCard({ cost, verifies, transfer: TRANSFER });
  // This process stands in for the application, and a busy host would make it miss a short heartbeat.
  const patient = { 'heartbeat.timeout': 10_000 };
  const fields = { ...INTEL, watchdog: { heartbeat: `${heartbeat}ms` } };
  const rig = await startInit({ after: (end) => ends.push(end) }, fields, relay, patient);
  const beats = setInterval(rig.application().beat, heartbeat / 8);
  await until(() => relay.pats >= 3);
  const before = { cpu: cpuTime(rig.child.pid), spun, writes: relay.eepromWrites };
  await sleep(WATCH_MS);
  // On a busy host, spinning gets less of a core than it would ask of an idle one.
  const share = Math.max(cpuTime(rig.child.pid) - before.cpu, spun - before.spun) / WATCH_MS;
  clearInterval(beats);
  for (const end of ends) end();
  assert.deepEqual(rig.link, ['bypass: starting', 'inline: ']);
  assert.equal(relay.eepromWrites, before.writes);
  // A pat writes no EEPROM, so it does not need the six reads that a setting may.
  if (verifies < 6) assert.ok(share < MOST_SHARE, `init took ${share} of a core`);
  return `\n  heartbeat ${heartbeat} ms, ${verifies} verifying reads: ${(100 * share).toFixed(1)}% of a core`;
}

export async function relayCost() {
  const lines = await Promise.all(
    HEARTBEATS.flatMap((heartbeat) => VERIFIES.map((count) => watch(heartbeat, count))),
  );
  return `no flap and no EEPROM write in ${WATCH_MS / 1000} s${lines.join('')}`;
}
