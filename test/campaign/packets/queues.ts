/** Two instances on an adapter that spreads frames over two queues, each with a core and an interrupt. */
import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import { after, before, test } from 'node:test';
import { QEMU } from '../../../image/lab/run/qemu.ts';
import { udp } from '../../support/frames.ts';
import { abuseTests, bootProbeLab } from '../../support/kmod/suite.ts';
import { INTEL_LAB } from '../../support/lab/lab.ts';
import { eventually } from '../../support/wait.ts';

const [INSTANCES, QUEUES, FLOWS, ROUNDS, BURST] = [2, 2, 32, 50, 4];
const PAYLOAD = 42;
const LIMIT_MS = 60_000;

function frameOf(flow, serial, outward) {
  const ends = [`192.0.2.${flow + 1}`, '198.51.100.1'];
  const [from, to] = outward ? ends : ends.reverse();
  const payload = Buffer.alloc(18 + flow * 40, flow);
  payload.writeUInt32BE(serial, 1);
  return udp({ from, to, payload });
}

/** In QEMU 7.2 this adapter passes no frame to FreeBSD's own driver. */
export function skipOnOldQemu() {
  const [major] = /\d+/.exec(execFileSync(QEMU, ['--version'], { encoding: 'utf8' }));
  return Number(major) < 10 && 'needs QEMU 10, as in Debian 13';
}

export function queueTests(fields, path) {
  let lab;
  before(async () => {
    lab = await bootProbeLab({ cores: QUEUES, ...INTEL_LAB, qemu: { nic: 'e1000e' }, ...fields });
  });
  after(() => lab?.close());

  /** Where the adapter will put the next frame in each of its queues. */
  async function heads() {
    const text = await lab.run('/sbin/sysctl', 'dev.em.0');
    return [...text.matchAll(/queue_rx_\d+\.rxd_head: (\d+)/g)].map(([, head]) => Number(head));
  }

  test('every flow crosses whole and in order, both ways, on both queues and in both instances', async () => {
    const { inside, outside } = lab.machine.cables;
    const apps = [];
    for (let instance = 0; instance < INSTANCES; instance++)
      apps.push(await lab.startApp('bridge', {}, { instance, instances: INSTANCES }));
    try {
      const [sent, seen] = [0, 1].map(() => [[], []]);
      const ways = [
        [inside, outside],
        [outside, inside],
      ];
      for (const [way, [from, to]] of ways.entries()) {
        await eventually(async () => {
          const arrival = to.next(() => true, 1000);
          from.send(udp());
          assert(await arrival);
        }, LIMIT_MS);
        to.on('frame', (frame) => frame.length > PAYLOAD + 17 && seen[way].push(frame));
      }
      const headsBefore = await heads();
      for (let serial = 0; serial < ROUNDS * BURST; serial++) {
        for (const [way, [from]] of ways.entries()) {
          const frames = Array.from({ length: FLOWS }, (_, flow) => frameOf(flow, serial, way === 0));
          for (const frame of frames) from.send(frame);
          sent[way].push(...frames);
        }
        if (serial % BURST === BURST - 1)
          await eventually(() => assert.equal(seen.flat().length, sent.flat().length), LIMIT_MS);
      }
      const byFlow = (frames) => Object.groupBy(frames, (frame) => frame[PAYLOAD]);
      assert.deepEqual(seen.map(byFlow), sent.map(byFlow));

      assert.equal((await heads()).filter((head, queue) => head !== headsBefore[queue]).length, QUEUES);
      for (const app of apps)
        await eventually(() => assert(app.counters()[`inside_rx_${path}`] > ROUNDS * BURST));
    } finally {
      for (const app of apps) await app.stop();
    }
  });

  abuseTests(() => lab, { path });
}
