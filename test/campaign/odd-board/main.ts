// `npm run campaign -- odd-board [BOARD…]`: boots each base with what the shipped QEMU boards lack: Intel
// ports, an IPv6 management address, a relay on a serial port's DTR line, and a configuration partition
// full of rubbish. It needs root, for a namespace at the management port.
import assert from 'node:assert/strict';
import { once } from 'node:events';
import { createServer } from 'node:net';
import { Cable } from '../../../image/lab/run/cable.ts';
import bridgeCheck from '../../../image/lab/run/checks/bridge.ts';
import { Machine } from '../../../image/lab/run/machine.ts';
import { partitionOf } from '../../../overlay/formats/partitions.ts';
import { joinCable } from '../../support/appliance.ts';
import { buildImage } from '../../support/boards.ts';
import { Namespace } from '../../support/namespace.ts';
import { scribble } from '../../support/supervisor/booted.ts';
import { eventually } from '../../support/wait.ts';

const BASES = {
  'qemu-linux': { nic: 'eth', device: '/dev/ttyS1', drivers: ['e1000'] },
  'qemu-freebsd': { nic: 'em', device: '/dev/cuau1', drivers: [] },
};
/** COM2's modem control register, and its bit for DTR. */
const MODEM_CONTROL = 0x2fc;
const DTR = 1;
const FETCH_STATUS = "console.log(await (await fetch('http://[2001:db8::15]:8080/status')).text())";

async function energised(machine) {
  const answer = await machine.qmp('human-monitor-command', { 'command-line': `i /b ${MODEM_CONTROL}` });
  return (Number(answer.split('=')[1]) & DTR) !== 0;
}

function buildOdd(name) {
  const { nic, device, drivers } = BASES[name];
  const interfaces = [0, 1, 2].map((index) => `${nic}${index}`);
  const [inside, outside, management] = interfaces;
  return buildImage({
    extends: name,
    interfaces,
    drivers,
    ports: { inside, outside, management },
    qemu: { nic: 'e1000' },
    management: { address: '2001:db8::15/64', gateway: '2001:db8::1' },
    watchdog: { heartbeat: '20s', timeout: '2m', bootTimeout: '5m' },
    bypass: { driver: 'serial', device, line: 'dtr' },
  });
}

async function tryBoard(name) {
  const image = await buildOdd(name);
  const config = partitionOf(image.manifest.layout, 'config');
  await scribble(image.disk, config.start, config.size);

  const cable = new Cable('management', '');
  const server = createServer((socket) => cable.plugInto(socket)).listen(0, '127.0.0.1');
  await once(server.unref(), 'listening');
  const qemuArguments = [
    ...['-chardev', 'null,id=com2', '-device', 'isa-serial,chardev=com2,index=1'],
    ...['-netdev', `socket,id=far,connect=127.0.0.1:${server.address().port}`],
    ...['-netdev', 'hubport,id=near,hubid=2,netdev=far'],
  ];
  await using machine = await Machine.start({ ...image, qemuArguments });
  await machine.untilPrinted(/nettap: bypass: starting/);
  assert.equal(await energised(machine), false, 'DTR is low while the application starts');
  await machine.untilInline();
  assert.equal(await energised(machine), true, 'DTR is high once the link is inline');
  console.log(`${name}: DTR follows the link. ${await bridgeCheck.run(machine)}`);

  using peerHost = await Namespace.create('peer');
  await joinCable(cable, peerHost, { name: 'eth0', addresses: ['2001:db8::1/64'] });
  const { stdout } = await eventually(() => peerHost.run(process.execPath, ['-e', FETCH_STATUS]));
  const { state, problems } = JSON.parse(stdout);
  console.log(`${name}: over IPv6 it reports ${state}, with these problems:`, problems);
  assert.equal(state, 'inline');
  assert.ok(problems.config && !problems.management && !problems.bypass);
}

for (const name of process.argv.length > 2 ? process.argv.slice(2) : Object.keys(BASES)) await tryBoard(name);
