/** Booted appliances for tests. image/lab/run/machine.ts has what a machine can do. */
import { spawn } from 'node:child_process';
import { readFrames, writeFrame } from '../../image/lab/run/cable.ts';
import { Machine } from '../../image/lab/run/machine.ts';
import { QEMU } from '../../image/lab/run/qemu.ts';
import { buildImage } from './boards.ts';
import { eventually } from './wait.ts';

export const QEMU_BOARDS = ['qemu-linux', 'qemu-freebsd', 'qemu-freebsd-uefi'];

/**
 * Builds a board and boots a copy of its image until the link is inline. `options` are those of
 * `buildImage` and of `Machine.start`. The machine's `image` is the result of the build.
 * Hold it with `await using`, or call `close()`.
 */
export async function bootAppliance(fields, options = {}) {
  const image = await buildImage(fields, options);
  const machine = await Machine.start({ ...options, board: image.board, disk: image.disk });
  try {
    await machine.untilInline();
  } catch (error) {
    await machine.close();
    throw error;
  }
  return Object.assign(machine, { image });
}

/**
 * Ends a cable in a tap device of a namespace, with these addresses, for as long as the namespace lives.
 * Node cannot open a tap device, so a QEMU with no machine in it carries the frames.
 */
export async function joinCable(cable, namespace, { name = cable.role, addresses = [] } = {}) {
  const netdevs = [
    `tap,id=tap,ifname=${name},script=no,downscript=no,vnet_hdr=off`,
    'socket,id=cable,fd=3',
    'hubport,id=one,hubid=0,netdev=tap',
    'hubport,id=other,hubid=0,netdev=cable',
  ].flatMap((netdev) => ['-netdev', netdev]);
  const command = [QEMU, '-machine', 'none', '-nodefaults', '-display', 'none', ...netdevs];
  const carrier = spawn(
    'setpriv',
    ['--pdeathsig', 'KILL', 'ip', 'netns', 'exec', namespace.name, ...command],
    {
      stdio: ['ignore', 'ignore', 'ignore', 'pipe'],
    },
  );
  const socket = carrier.stdio[3];
  const deliver = (frame) => writeFrame(socket, frame);
  readFrames(socket, (frame) => cable.send(frame));
  cable.on('frame', deliver);
  carrier.on('exit', () => cable.off('frame', deliver));
  carrier.unref();
  socket.unref();
  await eventually(() => namespace.ip(`link show ${name}`));
  await namespace.configure(name, ...addresses);
}
