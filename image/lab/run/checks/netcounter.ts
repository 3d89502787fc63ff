/** Frames must cross as in a bridge, and a user's datagrams must be counted to the byte. */
import { ETHERNET_HEADER, EtherType, IPV4_HEADER, Protocol, parseIp } from '../../../../apps/lib/index.ts';
import { Failure } from '../../../core/errors.ts';
import { defineCheck } from '../check.ts';
import type { Machine } from '../machine.ts';
import bridge from './bridge.ts';

/** From the range for tests of network devices (RFC 2544). */
const USER = '198.19.255.1';
const SERVER = '198.19.255.2';
const SHORTEST_FRAME = 60;
/** IP lengths. The first ones are padded on the wire, which must not be charged. */
const LENGTHS = [20, 28, 45, 46, 47, 576, 1499, 1500];
const LIMIT_MS = 120_000;

function frameOf(from: string, to: string, length: number): Buffer {
  const frame = Buffer.alloc(Math.max(SHORTEST_FRAME, ETHERNET_HEADER + length), 2);
  frame.writeUInt16BE(EtherType.ipv4, ETHERNET_HEADER - 2);
  const header = frame.subarray(ETHERNET_HEADER).fill(0);
  header.set([
    0x45,
    0,
    length >> 8,
    length,
    0,
    0,
    0,
    0,
    64,
    Protocol.udp,
    0,
    0,
    ...parseIp(from),
    ...parseIp(to),
  ]);
  if (length > IPV4_HEADER) header.writeUInt16BE(length - IPV4_HEADER, IPV4_HEADER + 4);
  return frame;
}

/** A port may take a moment to see its link. */
function awaitPort(machine: Machine, role: string): Promise<unknown> {
  const received = `${role.replaceAll('-', '_')}_rx_packets`;
  return machine.untilStatus(({ counters }) => {
    machine.cables[role].send(Buffer.alloc(SHORTEST_FRAME, 2));
    return counters[received] > 0;
  }, LIMIT_MS);
}

async function checkCounting(machine: Machine): Promise<string> {
  let expected = 0;
  for (const [role, cable] of Object.entries(machine.cables)) {
    await awaitPort(machine, role);
    for (const length of LENGTHS) {
      cable.send(role === 'outside' ? frameOf(SERVER, USER, length) : frameOf(USER, SERVER, length));
      expected += length;
    }
  }
  const { counters } = await machine
    .untilStatus((status) => status.counters.user_bytes >= expected, LIMIT_MS)
    .catch(() => machine.status());
  if (counters.user_bytes !== expected) {
    throw new Failure(
      `A user's traffic was ${expected} bytes, and NetCounter counted ${counters.user_bytes}.`,
    );
  }
  return `A user's ${expected} bytes were counted exactly.`;
}

export default defineCheck({
  // The check's traffic must not reach the real bills.
  unit: () => ({ settings: { users: { [USER]: 'nettap check' }, mediator: { url: null } } }),

  async run(machine, settings): Promise<string> {
    const { inside, outside } = machine.cables;
    const crossing = inside && outside && !settings.mirror ? [await bridge.run(machine, settings)] : [];
    const counting = machine.management
      ? await checkCounting(machine)
      : 'With no management port, no count was read.';
    return [...crossing, counting].join(' ');
  },
});
