/** Section 7 of the NetTap paper, on one booted FreeBSD guest. */
import { spawn } from 'node:child_process';
import { table } from '../../../../image/core/text.ts';
import { QEMU } from '../../../../image/lab/run/qemu.ts';
import { median } from '../../support.ts';
import { bootBench } from './boot.ts';
import { pinGuest, pinTester } from './cores.ts';
import { PAIRS, SUBJECTS } from './subjects.ts';
import { Tester } from './tester.ts';

const WARM_UP = { rate: 20_000, duration: 2000 };
const FIGURES = ['rate', 'latency', 'guestBusy', 'testerBusy'];
const CABLE = 'cable';

/** The tester's own limit: QEMU joins the two sockets, with no guest between them. */
async function withoutGuest(sizes, record) {
  const netdevs = [3, 4].flatMap((fd) => [
    `socket,id=s${fd},fd=${fd}`,
    `hubport,id=h${fd},hubid=0,netdev=s${fd}`,
  ]);
  const args = [
    '-machine',
    'none',
    '-nodefaults',
    '-display',
    'none',
    ...netdevs.flatMap((one) => ['-netdev', one]),
  ];
  const qemu = spawn(QEMU, args, { stdio: ['ignore', 'ignore', 'ignore', 'pipe', 'pipe'] });
  try {
    await measure(new Tester(qemu.stdio[3], qemu.stdio[4]), sizes, {}, record);
  } finally {
    qemu.kill();
  }
}

async function measure(tester, sizes, { toMac, warmUp = WARM_UP.duration, watch }, record) {
  tester.use(sizes[0], toMac);
  await tester.trial(WARM_UP.rate, warmUp);
  for (const size of sizes) {
    tester.use(size, toMac);
    const rate = await tester.throughput();
    if (rate === 0) throw new Error(`No rate passed at ${size} bytes: the subject or a port has stalled.`);
    record(size, { rate, ...(await watch?.(() => tester.trial(rate))), latency: await tester.latency() });
  }
}

const busy = ({ guestBusy, testerBusy }) =>
  guestBusy ? [guestBusy, testerBusy].map((share) => (100 * share).toFixed(0)).join(' / ') : '';

function report(results, sizes) {
  const rows = Object.entries(results).map(([name, bySize]) => [
    name,
    ...sizes.map((size) => `${(bySize[size].rate / 1000).toFixed(1)} / ${bySize[size].latency.toFixed(0)}`),
    busy(bySize[sizes[0]]),
  ]);
  const load = `Guest / tester busy at ${sizes[0]} B, %`;
  console.log(table([['kframes/s / µs', ...sizes.map((size) => `${size} B`), load], ...rows]));
  for (const [name, peer] of PAIRS.filter(([name, peer]) => results[name] && results[peer])) {
    const ratios = sizes.map((size) => (results[name][size].rate / results[peer][size].rate).toFixed(2));
    console.log(`${name} / ${peer}: ${ratios.join(', ')}`);
  }
}

/**
 * Resolves to the medians over the rounds, by subject and size. The subjects take turns in each round.
 * Later rounds repeat only the first size.
 */
export async function run({ sizes, rounds, only = Object.keys(SUBJECTS) }) {
  const samples = [];
  const recorder = (name) => (size, result) => {
    samples.push({ name, size, ...result });
    console.error(`${name}, ${size} B: ${result.rate.toFixed(0)} frames/s, ${result.latency.toFixed(0)} µs`);
  };
  const { lab, tester } = await bootBench();
  try {
    console.log(`FreeBSD in QEMU (${lab.machine.accelerator}), one core, virtio-net`);
    await pinTester();
    const watch = await pinGuest(lab.machine);
    for (let round = 0; round < rounds; round++) {
      for (const name of only) {
        const { start, routes, warmUp } = SUBJECTS[name];
        const stop = await start(lab);
        const toMac = routes ? lab.machine.cables.inside.mac : undefined;
        await measure(tester, round === 0 ? sizes : [sizes[0]], { toMac, warmUp, watch }, recorder(name));
        await stop();
      }
    }
  } finally {
    await lab.close();
  }
  await withoutGuest(sizes, recorder(CABLE));

  const results = {};
  for (const { name, size } of samples) {
    const same = samples.filter((sample) => sample.name === name && sample.size === size);
    results[name] ??= {};
    results[name][size] = Object.fromEntries(
      FIGURES.map((key) => [key, median(same.map((sample) => sample[key]))]),
    );
  }
  report(results, sizes);
  return results;
}
