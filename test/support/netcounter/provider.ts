// A small ISP round an appliance: users on the inside, servers on the outside, and tshark on both.
import assert from 'node:assert/strict';
import { join } from 'node:path';
import { execa } from 'execa';
import { joinCable } from '../appliance.ts';
import { temporaryDirectory } from '../cli.ts';
import { Namespace } from '../namespace.ts';
import { eventually } from '../wait.ts';

export const SERVER = { 4: '192.0.2.254', 6: '2001:db8::fe' };
const PORTS = { web: 443, mail: 25 };
const MACS = { inside: '02:00:00:00:00:01', outside: '02:00:00:00:00:02' };
const serverFor = (address) => SERVER[address.includes(':') ? 6 : 4];

async function makeSide(machine, role, own, far) {
  const namespace = await Namespace.create(role);
  const addresses = own.map((address) => `${address}/${address.includes(':') ? 32 : 24}`);
  await joinCable(machine.cables[role], namespace, { addresses });
  // Fixed neighbours, so that a user sends nothing unasked while the appliance is bypassed.
  const farMac = MACS[role === 'inside' ? 'outside' : 'inside'];
  const neighbours = far.map((address) => `neighbour replace ${address} lladdr ${farMac} dev ${role}`);
  await namespace.ip(`link set ${role} address ${MACS[role]}`, ...neighbours);

  // What arrives on a side is what has crossed the appliance.
  const capture = join(temporaryDirectory(), 'capture.pcapng');
  const dumpcap = namespace.start('dumpcap', [
    '-q',
    '-i',
    role,
    '-s',
    '128',
    '-f',
    `tcp and ether src ${farMac}`,
    '-w',
    capture,
  ]);
  let log = '';
  dumpcap.stderr.on('data', (text) => (log += text));
  await eventually(() => assert.match(log, /File: /));
  return { namespace, capture };
}

/** Each captured packet's user-side address, service and IP length, as tshark reads them. */
async function packetsIn(capture, userEnd, serverEnd) {
  const fields = [`ip.${userEnd}`, `ipv6.${userEnd}`, `tcp.${serverEnd}port`, 'ip.len', 'ipv6.plen'];
  const { stdout } = await execa('tshark', [
    '-n',
    '-r',
    capture,
    '-Tfields',
    ...fields.flatMap((name) => ['-e', name]),
  ]);
  return stdout.split('\n').map((line) => {
    const [four, six, port, length, payload] = line.split('\t');
    const service = Object.keys(PORTS).find((name) => PORTS[name] === Number(port));
    return { address: four || six, service, bytes: four ? Number(length) : Number(payload) + 40 };
  });
}

export async function makeProvider(machine, userAddresses) {
  const servers = Object.values(SERVER);
  const inside = await makeSide(machine, 'inside', userAddresses, servers);
  const outside = await makeSide(machine, 'outside', servers, userAddresses);
  const sides = [inside.namespace, outside.namespace];
  for (const port of Object.values(PORTS)) {
    outside.namespace.start(process.execPath, [join(import.meta.dirname, 'peer.ts'), 'serve', String(port)]);
    await eventually(async () => assert.ok(await outside.namespace.listens(port)));
  }

  return {
    users: inside.namespace,

    /** Runs a TCP transfer for each [address, service], and waits until the last segment has crossed. */
    async transfer(...transfers) {
      const targets = transfers.map(
        ([address, service]) => `${address} ${serverFor(address)} ${PORTS[service]}`,
      );
      await inside.namespace.run(process.execPath, [
        join(import.meta.dirname, 'peer.ts'),
        'fetch',
        ...targets,
      ]);
      const open = (side) => side.run('ss', ['-Htn', 'state', 'connected', 'exclude', 'time-wait']);
      for (const side of sides) await eventually(async () => assert.equal((await open(side)).stdout, ''));
    },

    /** Every TCP packet that crossed, with its direction. */
    async packets() {
      const up = await packetsIn(outside.capture, 'src', 'dst');
      const down = await packetsIn(inside.capture, 'dst', 'src');
      return [
        ...up.map((packet) => ({ ...packet, direction: 'up' })),
        ...down.map((packet) => ({ ...packet, direction: 'down' })),
      ];
    },

    [Symbol.dispose]() {
      for (const side of sides) side.remove();
    },
  };
}
