/** Guest instructions for each frame, kernel and process together. docs/reference/performance.md has the method. */
import { setTimeout as sleep } from 'node:timers/promises';
import { table } from '../../../../image/core/text.ts';
import { median } from '../../support.ts';
import { bootBench } from './boot.ts';
import { PAIRS, SUBJECTS } from './subjects.ts';

const COUNTED = [
  'netmap',
  'bridge',
  'forwarding',
  'netcounter',
  'router',
  'c-bridge',
  'bridge-mbuf',
  'if_bridge',
  'nat',
  'ipfw-nat',
];
const SIZE = 64;
const BURST = 128;
const BURSTS = 500;
const ROUNDS = 9;
/** V8 needs these to compile a packet loop. */
const WARM_UP_ROUNDS = 8;
const IDLE_MS = 1000;
const BACKGROUND_SAMPLES = 7;
/** V8 tidies its heap once when a process has gone quiet, which takes seconds here. */
const RESTS = { fewest: 3, most: 15 };
/** Instructions a second. An emulator that spins runs more, even on a busy host. */
const SPINNING = 2e7;

const executed = async (machine) => (await machine.qmp('query-replay')).icount;

/** The instructions and the seconds that some work takes. */
async function cost(machine, work) {
  const [before, began] = [await executed(machine), performance.now()];
  await work();
  return { instructions: (await executed(machine)) - before, seconds: (performance.now() - began) / 1000 };
}

/** Instructions a second with no frames. */
async function idleRate(machine) {
  const { instructions, seconds } = await cost(machine, () => sleep(IDLE_MS));
  return instructions / seconds;
}

/** What the lab does with no subject. It goes by the clock, so a slower host would add more of it to a round. */
async function backgroundRate(machine) {
  const samples = [];
  while (samples.length < BACKGROUND_SAMPLES) samples.push(await idleRate(machine));
  return median(samples);
}

/** Resolves to each round's instructions a frame, and the instructions a second with no frames. */
export async function count(lab, tester, name) {
  const { start, routes, warmUp } = SUBJECTS[name];
  const { machine } = lab;
  const round = () => tester.bursts(BURSTS, BURST);
  const background = await backgroundRate(machine);
  const stop = await start(lab);
  tester.use(SIZE, routes ? machine.cables.inside.mac : undefined);
  await tester.untilCrossing();
  for (let warm = 0; warm < (warmUp ? WARM_UP_ROUNDS : 1); warm++) await round();
  const rounds = [];
  while (rounds.length < ROUNDS) {
    const { instructions, seconds } = await cost(machine, round);
    rounds.push((instructions - background * seconds) / (BURSTS * BURST));
  }
  // A subject that spins has its waiting counted too, and would differ from host to host.
  let idle = Number.POSITIVE_INFINITY;
  for (let rest = 0; rest < RESTS.fewest || (idle > SPINNING && rest < RESTS.most); rest++)
    idle = Math.min(idle, await idleRate(machine));
  if (idle > SPINNING) throw new Error(`${name} spins: ${idle} instructions a second with no frames.`);
  await stop();
  return { rounds, idle };
}

export async function run({ only = COUNTED }) {
  // Only the emulator counts. Each instruction is a nanosecond on the guest's clock.
  process.env.NETTAP_ACCEL = 'tcg';
  const { lab, tester } = await bootBench(['-icount', 'shift=0']);
  const medians = {};
  const rows = [['Subject', 'Instructions a frame', 'By round', 'Idle, thousands a second']];
  try {
    for (const name of only) {
      const { rounds, idle } = await count(lab, tester, name);
      medians[name] = median(rounds);
      const range = `${Math.min(...rounds).toFixed(0)} to ${Math.max(...rounds).toFixed(0)}`;
      rows.push([name, medians[name].toFixed(0), range, (idle / 1000).toFixed(0)]);
      console.error(rows.at(-1).join(', '));
    }
  } finally {
    await lab.close();
  }
  console.log(`FreeBSD in QEMU, one core, virtio-net, frames of ${SIZE} bytes\n${table(rows, '  ')}`);
  for (const [name, peer] of PAIRS.filter((pair) => pair.every((one) => medians[one])))
    console.log(`${name} / ${peer}: ${(medians[name] / medians[peer]).toFixed(2)}`);
}
