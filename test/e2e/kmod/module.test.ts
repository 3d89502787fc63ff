import assert from 'node:assert/strict';
import { after, before, describe, test } from 'node:test';
import bridgeCheck from '../../../image/lab/run/checks/bridge.ts';
import { skipWithoutSets } from '../../support/boards.ts';
import { numbered } from '../../support/frames.ts';
import { bootLab } from '../../support/lab/lab.ts';
import { eventually } from '../../support/wait.ts';

const SOURCES = ['probe', 'calls', 'abuse'].map((name) => `test/support/kmod/guest/${name}.c`);

/** Sends frames of many sizes into both cables until it is disposed of. */
function traffic({ inside, outside }) {
  let serial = 0;
  const timer = setInterval(() => {
    for (const cable of [inside, inside, outside])
      cable.send(numbered(serial, 60 + ((serial++ * 97) % 1455)));
  }, 2);
  return { [Symbol.dispose]: () => clearInterval(timer) };
}

async function crosses({ inside, outside }, frame) {
  const arrival = outside.next((seen) => seen.equals(frame), 2000);
  inside.send(frame);
  assert(await arrival, `a frame of ${frame.length} bytes did not cross`);
}

describe('nettap.ko on booted FreeBSD', { skip: skipWithoutSets() }, () => {
  let lab;
  let probe;
  before(async () => {
    lab = await bootLab({ drivers: ['if_epair'] });
    probe = await lab.install('probe', ...SOURCES);
  });
  after(() => lab?.close());

  const passes = async (check) => assert.match(await lab.run(probe, check), /passed/);

  test('the calls keep their contract, and only root may make them', () => passes('calls'));
  test("a double free, another's buffer, a bad length or index is counted", () => passes('faults'));
  test('frames up to jumbo size pass through the queues, with no call per batch', () => passes('frames'));
  test('the last untap restores the settings', () => passes('settings'));
  test('an interface may be removed while it is tapped', () => passes('removal'));

  test('frames cross without a copy', async () => {
    const app = await lab.startApp('bridge');
    await bridgeCheck.run(lab.machine);
    const counters = await eventually(() => {
      assert(app.counters().inside_rx_packets > 2900 && app.counters().outside_rx_packets > 2900);
      return app.counters();
    });
    for (const kind of ['small', 'chained', 'other'])
      assert.equal(counters[`kernel_copies_${kind}`], 0, kind);
    assert.equal((await app.stop()).status, 0);
  });

  test('a frame that the driver chains is copied once, and counted', async () => {
    const app = await lab.startApp('bridge', {}, { mtu: 9000 });
    await eventually(() => crosses(lab.machine.cables, numbered(1, 60)));
    await crosses(lab.machine.cables, numbered(2, 4000));
    await crosses(lab.machine.cables, numbered(3, 9014));
    await eventually(() => assert.equal(app.counters().kernel_copies_chained, 1));
    assert.equal(app.counters().kernel_copies_other, 0);
    await app.stop();
  });

  test('200 kills under traffic leak no buffer and no lock', async () => {
    using _ = traffic(lab.machine.cables);
    await passes('kills');
  });

  test('random queue contents leave the kernel up, and able to bridge', async () => {
    {
      using _ = traffic(lab.machine.cables);
      await passes('scribbles');
    }
    await lab.startApp('bridge');
    await bridgeCheck.run(lab.machine);
  });
});
