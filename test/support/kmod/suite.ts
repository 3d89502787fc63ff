/** The tests of nettap.ko that depend on the adapter and on the path. The cabled ports must be untapped. */
import assert from 'node:assert/strict';
import { test } from 'node:test';
import bridgeCheck from '../../../image/lab/run/checks/bridge.ts';
import { numbered } from '../frames.ts';
import { bootLab } from '../lab/lab.ts';
import { eventually } from '../wait.ts';

const SOURCES = ['probe', 'calls', 'abuse'].map((name) => `test/support/kmod/guest/${name}.c`);
const SYSCTL = '/sbin/sysctl';
const MPLS = 0x8847;
/** iflib receives in pieces of a page, and so does every driver on the mbuf path. */
const PAGE = 4096;

/** The lab also has `passes(check)`, which runs a check of the probe, and `usePath('native' | 'mbuf')`. */
export async function bootProbeLab(fields = {}) {
  // The region is divided at boot. Native rings do with either division, and mbufs need theirs to avoid copies.
  const tunables = { 'hw.nettap.native': '0' };
  const lab = await bootLab({ drivers: ['if_epair'], programs: [SYSCTL], tunables, ...fields });
  const probe = await lab.install('probe', ...SOURCES);
  return Object.assign(lab, {
    passes: async (check) =>
      assert.match(await lab.run(probe, check, ...Object.values(lab.cabled)), /passed/),
    usePath: (path) => lab.run(SYSCTL, `hw.nettap.native=${Number(path === 'native')}`),
  });
}

/** Sends frames of many sizes into both cables until it is disposed of. */
export function traffic({ inside, outside }) {
  let serial = 0;
  const timer = setInterval(() => {
    for (const cable of [inside, inside, outside])
      cable.send(numbered(serial, 60 + ((serial++ * 97) % 1455)));
  }, 2);
  return { [Symbol.dispose]: () => clearInterval(timer) };
}

async function crosses({ inside, outside }, frame, patience = 30_000) {
  const arrival = outside.next((seen) => seen.equals(frame), patience);
  inside.send(frame);
  assert(await arrival, `a frame of ${frame.length} bytes did not cross`);
}

async function startBridge(lab, launch) {
  const app = await lab.startApp('bridge', {}, launch);
  const { inside, outside } = lab.machine.cables;
  await eventually(() => crosses({ inside, outside }, numbered(1, 60), 1000));
  await eventually(() => crosses({ inside: outside, outside: inside }, numbered(1, 60), 1000));
  return app;
}

/** The counters, once they take in all frames that have crossed so far. */
async function countersNow(app) {
  const reports = () => app.output.split('_rx_packets').length;
  const before = reports();
  await eventually(() => assert(reports() > before + 2));
  return app.counters();
}

const copies = (counters) => ['small', 'chained', 'other'].map((kind) => counters[`kernel_copies_${kind}`]);

/** `lab()` gives the booted lab. */
export function trafficTests(lab, { path, intel }) {
  test(`frames cross on the ${path} path, which shows in the counters`, async () => {
    await lab().usePath(path);
    const app = await startBridge(lab());
    try {
      await bridgeCheck.run(lab().machine);
      const counters = await countersNow(app);
      assert(counters.inside_rx_packets > 2900 && counters.outside_tx_packets > 2900);
      assert.equal(counters[`inside_rx_${path}`], counters.inside_rx_packets);
      const [small, ...others] = copies(counters);
      assert.equal(small > 0, intel && path === 'mbuf');
      assert.deepEqual(others, [0, 0]);
    } finally {
      assert.equal((await app.stop()).status, 0);
    }
  });

  test(`jumbo frames cross on the ${path} path, also under two tags or six labels`, async () => {
    await lab().usePath(path);
    const app = await startBridge(lab(), { mtu: 9000 });
    try {
      const { cables } = lab().machine;
      const frames = [2049, 4000, 8193, 9014].map((length) => numbered(length, length));
      frames.push(numbered(1, 9022, { vlans: [7, 8] }), numbered(2, 9038));
      frames.at(-1).writeUInt16BE(MPLS, 12);
      const tooLong = numbered(3, 9023);
      cables.inside.send(tooLong);
      for (const frame of frames) await crosses(cables, frame);
      const counters = await countersNow(app);
      const pieced = intel || path === 'mbuf' ? frames.filter(({ length }) => length > PAGE).length : 0;
      assert.deepEqual(copies(counters).slice(1), [pieced, 0]);
      assert.equal(counters.kernel_rx_bad_length, 1);
    } finally {
      await app.stop();
    }
  });
}

/** For an adapter whose reset shows as a change of its link. */
export function restartTest(lab, { path }) {
  test(`a restart on the ${path} path leaves the links alone`, async () => {
    const { console } = lab().machine;
    const supervised = { heartbeat: { path: '/dev/null', interval: 1000 } };
    const flapsSince = (mark) =>
      new RegExp(`${lab().cabled.inside}: link state changed`).test(console.since(mark));
    await lab().usePath(path);
    const first = console.mark;
    await (await startBridge(lab(), supervised)).stop('SIGKILL');
    assert(flapsSince(first));
    const second = console.mark;
    await (await startBridge(lab(), supervised)).stop();
    const last = await startBridge(lab());
    assert(!flapsSince(second), console.since(second));
    await last.stop();
  });
}

export function abuseTests(lab, { path }) {
  const passesUnderTraffic = async (check) => {
    await lab().usePath(path);
    using _ = traffic(lab().machine.cables);
    await lab().passes(check);
  };

  test(`a tap on the ${path} path outlives resets of its adapter`, () => passesUnderTraffic('bounce'));

  test(`200 kills under traffic on the ${path} path leak no buffer and no lock`, () =>
    passesUnderTraffic('kills'));

  test(`random queue contents on the ${path} path leave the kernel up, and able to bridge`, async () => {
    await passesUnderTraffic('scribbles');
    await (await startBridge(lab())).stop();
  });
}
