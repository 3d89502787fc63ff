import assert from 'node:assert/strict';
import { test } from 'node:test';
import bridgeCheck, { testFrames } from '../../../image/lab/run/checks/bridge.ts';
import { bootAppliance } from '../../support/appliance.ts';
import { skipWithoutSets } from '../../support/boards.ts';

// em shares its receive path, iflib, with the igb and ix ports of the real boards.
const BOARD = {
  extends: 'qemu-freebsd',
  interfaces: ['em0', 'em1', 'em2'],
  ports: { inside: 'em0', outside: 'em1', management: 'em2' },
  qemu: { nic: 'e1000' },
  watchdog: { heartbeat: '30s', timeout: '2m', bootTimeout: '10m' },
};

test('on an Intel driver, only frames up to 128 bytes are copied', { skip: skipWithoutSets() }, async () => {
  await using machine = await bootAppliance(BOARD);
  await bridgeCheck.run(machine);
  const frames = 2 * testFrames(0).length;
  const { counters } = await machine.untilStatus(
    ({ counters }) => counters.inside_rx_packets + counters.outside_rx_packets > frames,
  );
  assert(counters.kernel_copies_small > 0);
  assert.deepEqual([counters.kernel_copies_chained, counters.kernel_copies_other], [0, 0]);
});
