import assert from 'node:assert/strict';
import { once } from 'node:events';
import { createServer } from 'node:net';
import { join } from 'node:path';
import { Cable } from '../../../image/lab/run/cable.ts';
import { bootAppliance, joinCable } from '../appliance.ts';
import { temporaryDirectory } from '../cli.ts';
import { runApp } from '../host-app.ts';
import { Namespace, veth } from '../namespace.ts';
import { peerBoard } from './kernel-peer/boards.ts';
import { ping } from './network.ts';
import { HOST, SETTINGS, TUNNELS } from './tunnels.ts';

/**
 * Pings a booted kernel through every one of TUNNELS, before and after `ipsec` is killed. The kernel
 * has a replay window, so it answers the second time only if the sequence numbers went on.
 */
export async function pingKernel(board) {
  const folder = temporaryDirectory();
  const cable = new Cable('outside', '52:54:00:00:00:99');
  const server = createServer((socket) => cable.plugInto(socket))
    .listen(join(folder, 'cable'))
    .unref();
  await once(server, 'listening');
  const { fields, unit } = peerBoard(board);
  await using peer = await bootAppliance(fields, {
    unit,
    qemuArguments: [
      ...['-netdev', `stream,id=esp,addr.type=unix,addr.path=${server.address()}`],
      ...['-device', `virtio-net-pci,netdev=esp,mac=${cable.mac},addr=0x1a,romfile=`],
    ],
  });
  assert.doesNotMatch(peer.console.since(0), /Not set up/);

  using inside = await Namespace.create('inside');
  using box = await Namespace.create('box');
  await veth({ namespace: box, name: 'inside' }, { namespace: inside, name: 'eth0', addresses: HOST });
  await inside.ip('route add default via 192.168.1.1', 'route add default via 2001:db8:1::1');
  await joinCable(cable, box);
  const ports = { inside: 'inside', outside: 'outside' };
  for (const sizes of [['56', '57', '3000'], ['56']]) {
    await using app = await runApp({
      namespace: box,
      app: 'ipsec',
      ports,
      settings: SETTINGS,
      dataDirectory: folder,
    });
    const silent = [];
    const tryOut = async ({ name, far, tunnel }) => {
      // FreeBSD puts its own long IPv6 answer into a tunnel whole, and no router may split that.
      const unsplit = board === 'qemu-freebsd' && tunnel.mode === 'tunnel' && far.includes(':');
      for (const size of sizes.filter((size) => !unsplit || size !== '3000'))
        await ping(inside, far, '-s', size).catch(() => silent.push(`${name}: ${size} bytes`));
    };
    await Promise.all(TUNNELS.map(tryOut));
    assert.equal(
      silent.length,
      0,
      [...silent, JSON.stringify(app.counters), peer.console.tail(10)].join('\n'),
    );
    app.child.kill('SIGKILL');
    await app.ended;
  }
  return `${TUNNELS.length} tunnels carried pings to the kernel and back, before and after a crash.`;
}
