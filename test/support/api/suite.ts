/** One suite for the whole API, which each base must pass on one boot. */
import assert from 'node:assert/strict';
import { join } from 'node:path';
import { after, before, test } from 'node:test';
import { bootAppliance } from '../appliance.ts';
import { words } from '../frames.ts';
import { eventually } from '../wait.ts';
import { Driver, instanceOf, serialOf } from './driver.ts';
import { Field, filler } from './protocol.ts';

const BACK = { from: 'outside', to: 'inside' };

const times = (count, make) => Array.from({ length: count }, (_, place) => make(place));
const filled = (from, to) => Buffer.from(times(Math.max(0, to - from), (place) => filler(from + place)));
const resized = (frame, length) => Buffer.concat([frame, filled(frame.length, length)], length);
const sum = (numbers) => numbers.reduce((total, number) => total + number, 0);

/** `fields` are laid over the board. */
export function apiSuite({ board, mtu, instances, fields }) {
  let machine;
  let probe;
  const requests = (action, variants) => variants.map((options) => probe.request(action, options));

  /** How many packets the application can allocate. */
  async function capacity() {
    const answers = await probe.askAll('exhaust');
    await probe.askAll('release');
    return sum(answers.map(({ taken }) => taken));
  }

  /** A driver's rings may keep some buffers for now, but not a share of those that a test went through. */
  async function assertNoLeak(work) {
    const before = await capacity();
    await work();
    await eventually(async () => {
      const now = await capacity();
      assert(now >= before - 256, `${before} buffers before, and ${now} after`);
    });
  }

  before(async () => {
    machine = await bootAppliance({
      extends: board,
      mtu,
      cores: instances,
      app: { name: join(import.meta.dirname, 'probe.ts'), instances },
      // On a busy host, emulation can stall the guest for seconds.
      watchdog: { heartbeat: '20s', timeout: '60s' },
      ...fields,
    });
    probe = await Driver.attach(machine);
  });
  after(() => machine?.close());

  test('the application knows its ports and its place', async () => {
    const ports = Object.values(machine.cables).map(({ role, mac }, index) => {
      return { role, name: machine.board.ports[role], index, mac, mtu };
    });
    for (const [instance, { clockError, ...identity }] of (await probe.askAll('identity')).entries()) {
      assert.deepEqual(identity, { ports, unit: board, offline: false, instance, instances });
      assert(clockError < 2000);
    }
  });

  test('frames are received, and sent to either port or freed, and all are counted', async () => {
    const lengths = [60, 61, 127, 128, 129, 255, 256, 257, 1023, 1500, 1514];
    const variants = times(110, (place) => ({ length: lengths[place % lengths.length] }));
    const growth = {
      ...{ inside_rx_packets: 230, outside_tx_packets: 110, inside_rx_dropped: 0, outside_tx_dropped: 0 },
      ...{ outside_rx_packets: 110, inside_tx_packets: 220, outside_rx_dropped: 0, inside_tx_dropped: 0 },
    };
    await probe.counting(growth, async () => {
      for (const frame of requests('free', variants.slice(0, 10))) machine.cables.inside.send(frame);
      await probe.expect(requests('forward', variants));
      await probe.expect(requests('forward', variants), undefined, BACK);
      await probe.expect(requests('reflect', variants), undefined, { to: 'inside' });
    });
  });

  test("frames arrive whoever they are for, even the port's own address", async () => {
    const addresses = [
      'ff:ff:ff:ff:ff:ff',
      '01:80:c2:00:00:00',
      '33:33:00:00:00:01',
      machine.cables.inside.mac,
    ];
    await probe.expect(
      requests(
        'forward',
        addresses.map((toMac) => ({ toMac })),
      ),
    );
  });

  test('a packet can be allocated at any length, and many at once', async () => {
    const lengths = [60, 128, 129, 1514, 1792, 2048, 2049, mtu + 14];
    const copies = requests(
      'copy',
      lengths.map((argument) => ({ argument })),
    );
    await probe.expect(copies, (frame, place) => resized(frame, lengths[place]));
    const burst = await probe.exchange([probe.request('burst', { argument: 100 })], { count: 100 });
    assert.deepEqual(
      burst.map((frame) => frame.readUInt16BE(14 + Field.argument)),
      times(100, (place) => place),
    );
  });

  test('a packet can be kept for either kind of timer or a promise, while others pass', async () => {
    const kept = requests(
      'keep',
      times(64, (place) => ({ length: 100 + 20 * place, argument: place % 4 })),
    );
    const passing = requests(
      'forward',
      times(200, () => ({ length: 1000 })),
    );
    await Promise.all([probe.expect(kept, undefined, { ordered: false }), probe.expect(passing)]);
  });

  test('a packet that is not held can be neither freed nor sent', async () => {
    const growth = { packets_not_held: 80, probe_refusals: 40, outside_tx_packets: 20, inside_tx_packets: 0 };
    await probe.counting(growth, () =>
      probe.expect(
        requests(
          'misuse',
          times(20, () => ({ length: 200 })),
        ),
      ),
    );
  });

  test('a frame that is too short or too long is refused', async () => {
    await probe.counting({ probe_refusals: 3, outside_tx_packets: 0 }, () => {
      machine.cables.inside.send(probe.request('unsendable'));
    });
  });

  test('resize, prepend and strip move the ends of a frame, and leave it alone when they cannot', async () => {
    const pairs = (lengths, values) =>
      lengths.flatMap((length) => values.map((argument) => ({ length, argument })));
    const sizes = pairs([60, 200, 1514], [60, 61, 1514, 1900]);
    const fronts = pairs([60, 200, 1514], [1, 4, 64, 300]);
    const cuts = pairs([80, 200, 1514], [1, 4, 12]);
    await probe.counting({ probe_refusals: sizes.length + fronts.length }, async () => {
      await probe.expect(requests('resize', sizes), (frame, place) => resized(frame, sizes[place].argument));
      await probe.expect(requests('prepend', fronts), (frame, place) =>
        Buffer.concat([filled(0, fronts[place].argument), frame]),
      );
      await probe.expect(requests('strip', cuts), (frame, place) => frame.subarray(cuts[place].argument));
    });
  });

  test('VLAN tags stay in the frame, and can be added and removed', async () => {
    const tagged = [[0], [1], [0xefff], [7, 8]].flatMap((vlans) =>
      [68, 1518].map((length) => ({ vlans, length })),
    );
    await probe.expect(requests('forward', tagged));
    await probe.expect(requests('untag', tagged), (frame) =>
      Buffer.concat([frame.subarray(0, 12), frame.subarray(16)]),
    );
    const untagged = [[], [9]].map((vlans) => ({ vlans, length: 1514, argument: 42 }));
    await probe.expect(requests('tag', untagged), (frame, place) =>
      Buffer.concat([frame.subarray(0, 12), words(place ? 0x88a8 : 0x8100, 42), frame.subarray(12)]),
    );
  });

  test("jumbo frames pass, up to the board's MTU and a tag", async () => {
    const lengths = [1600, 2047, 2048, 2049, 3000, 4095, 4096, 4097, 8192].filter((length) => length < mtu);
    const variants = [...lengths, mtu + 14].map((length) => ({ length }));
    variants.push({ length: mtu + 18, vlans: [5] });
    await probe.expect(requests('forward', variants));
    await probe.expect(requests('forward', variants), undefined, BACK);
  });

  test('with every buffer held, frames are dropped and counted, and afterwards all is as before', async () => {
    await assertNoLeak(async () => {
      const before = await probe.settledCounters();
      const answers = await probe.askAll('exhaust');
      assert(answers[0].taken >= 256);
      for (const { taken, distinct } of answers) assert.equal(distinct, taken);
      await eventually(async () => {
        for (const frame of requests(
          'hoard',
          times(1000, () => ({})),
        ))
          machine.cables.inside.send(frame);
        const { counters } = await machine.status();
        assert(counters.inside_rx_dropped > before.inside_rx_dropped);
        assert(counters.alloc_failed >= before.alloc_failed + instances);
      });
      await probe.askAll('release');
      await probe.untilLinked();
    });
    await probe.expect(
      requests(
        'forward',
        times(100, () => ({ length: 500 })),
      ),
    );
  });

  test('a link can go down under traffic, and works again when it is back', async () => {
    await assertNoLeak(async () => {
      for (const name of [machine.board.ports.outside, machine.board.ports.inside]) {
        await machine.qmp('set_link', { name, up: false });
        for (const cable of Object.values(machine.cables)) {
          for (const frame of requests(
            'burst',
            times(15, () => ({ argument: 100 })),
          ))
            cable.send(frame);
        }
        await probe.settledCounters();
        await machine.qmp('set_link', { name, up: true });
        await probe.untilLinked();
      }
    });
    await probe.expect(
      requests(
        'forward',
        times(100, () => ({ length: 500 })),
      ),
    );
  });

  test('timers and sockets are served while frames never stop coming', async () => {
    const { inside } = machine.cables;
    let returned = 0;
    // Each takes a millisecond, and goes straight back in, so hundreds are always waiting.
    const again = (frame) => {
      returned++;
      inside.send(frame);
    };
    inside.on('frame', again);
    try {
      for (const frame of requests(
        'toil',
        times(500, () => ({ argument: 1 })),
      ))
        inside.send(frame);
      await eventually(() => assert(returned > 0));
      for (const { order, milliseconds } of await probe.askAll('timers')) {
        assert.deepEqual(order, ['first', 'second']);
        assert(milliseconds >= 40);
      }
      const meanwhile = returned;
      await eventually(() => assert(returned > meanwhile + 500));
    } finally {
      inside.off('frame', again);
    }
    await probe.untilLinked();
  });

  test('an idle application sleeps, and a frame wakes it', async () => {
    await eventually(async () => {
      const share = await probe.ask('idle');
      assert(share < 0.1, `it took ${share} of a core`);
    });
    await probe.expect([probe.request('forward')]);
  });

  test('every instance gets frames, and no frame goes to two', async () => {
    const seen = new Set();
    await eventually(async () => {
      const flows = times(64, (place) => ({
        argument: 2,
        fromMac: `02:00:00:00:01:${(16 + place).toString(16)}`,
      }));
      const answers = await probe.exchange(requests('toil', flows), { to: 'inside' });
      for (const answer of answers) seen.add(instanceOf(answer));
      assert.equal(seen.size, instances);
    });
    const many = requests(
      'forward',
      times(1000, () => ({ length: 200 })),
    );
    await probe.counting({ inside_rx_packets: 1000, outside_tx_packets: 1000 }, () => probe.expect(many));
  });

  test('a flow stays with one instance, in both directions', async () => {
    const server = '02:00:00:00:02:01';
    const hosts = times(32, (place) => `02:00:00:00:01:${(16 + place).toString(16)}`);
    const instancesOf = async (flows, route) => {
      const answers = await probe.exchange(requests('forward', flows), route);
      return answers.sort((a, b) => serialOf(a) - serialOf(b)).map(instanceOf);
    };
    const there = await instancesOf(hosts.map((fromMac) => ({ fromMac, toMac: server })));
    const back = await instancesOf(
      hosts.map((toMac) => ({ fromMac: server, toMac, length: 300 })),
      BACK,
    );
    assert.deepEqual(back, there);
    assert.equal(new Set(there).size, instances);
  });

  test('through all of this, nothing failed or restarted', async () => {
    const { state, failures, lastFailure } = await machine.status();
    assert.deepEqual(
      { state, failures, resets: machine.resets },
      { state: 'inline', failures: 0, resets: 0 },
      machine.failure(`It is ${state} after ${machine.resets} resets; last failure: ${lastFailure}`),
    );
  });
}
