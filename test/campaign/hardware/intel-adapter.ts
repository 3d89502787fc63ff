/** The ports' state and switching on Intel's driver, as far as QEMU's 82540EM goes. */
import assert from 'node:assert/strict';
import bridge from '../../../image/lab/run/checks/bridge.ts';
import { bootAppliance } from '../../support/appliance.ts';

const FIELDS = {
  'qemu-freebsd': {
    interfaces: ['em0', 'em1', 'em2'],
    ports: { inside: 'em0', outside: 'em1', management: 'em2' },
  },
  'qemu-linux': { drivers: ['lpc_ich', 'ahci', 'sd_mod', 'e1000'] },
};

export async function intelAdapter(name) {
  const fields = {
    extends: name,
    qemu: { nic: 'e1000' },
    links: { propagate: true },
    watchdog: { heartbeat: '10s' },
  };
  await using machine = await bootAppliance({ ...fields, ...FIELDS[name] });
  const healthy = ({ ports, problems }) => ports.inside.carrier && ports.outside.carrier && !problems.ports;
  const { ports } = await machine.untilStatus(healthy);
  assert.equal(ports.inside.speed, 1000);

  const plug = (up) => machine.qmp('set_link', { name: machine.board.ports.inside, up });
  await plug(false);
  await machine.untilStatus(({ ports }) => ports.outside.disabled && !ports.outside.carrier);
  await plug(true);
  await machine.untilStatus(healthy);
  const crossed = await bridge.run(machine, {});
  const { failures, ports: after } = await machine.status();
  assert.deepEqual([failures, after.inside.resets, after.outside.resets], [0, 0, 0]);
  return `a pulled cable took the other port down, and after its return: ${crossed}`;
}
