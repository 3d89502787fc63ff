/** The Linux back end: AF_XDP in the mode that every driver supports. */
import type { Handlers, Packet } from '../api.ts';
import {
  type Backend,
  type BackendContext,
  ENCAPSULATION,
  FOREVER,
  longestFrame,
  portCounters,
  TapError,
  willRestart,
} from '../runtime/backend.ts';
import type { PacketBuffer } from '../runtime/packet.ts';
import { errorCode, type LinuxAddon } from './addon.ts';
import { Interface } from './interface.ts';
import { BUFFER_SIZES, HEADROOM, LARGEST_MTU } from './limits.ts';
import { Pool } from './pool.ts';
import { TRANSMIT_RING, XdpPort } from './port.ts';
import { retryOn } from './retry.ts';
import { openSocket } from './rings.ts';

/** Buffers to receive into: for a port, and at least for each of its queues. */
const RECEIVE_PER_PORT = 2048;
const RECEIVE_PER_QUEUE = 512;
/** How many packets an application can hold before the ports go short. */
const APPLICATION_BUFFERS = 4096;

const CAUSES: Record<string, string> = {
  ENODEV: 'there is no such interface',
  EPERM: 'only root may do that',
  EBUSY: 'another process has tapped it, or it has an XDP program',
  EEXIST: 'it has an XDP program',
  EAFNOSUPPORT: 'this kernel has no AF_XDP',
};

export class XdpBackend implements Backend {
  /** Going to sleep and waking again costs about this much. */
  readonly linger = 20;
  readonly ports: XdpPort[];
  readonly descriptors: number[];
  readonly pool: Pool;
  readonly #interfaces: Interface[];

  constructor(ports: XdpPort[], pool: Pool, interfaces: Interface[]) {
    this.ports = ports;
    this.descriptors = ports.flatMap((port) => port.sockets.map((socket) => socket.descriptor));
    this.pool = pool;
    this.#interfaces = interfaces;
  }

  alloc(length: number): Packet | undefined {
    if (this.pool.spareCount === 0) this.#transmit();
    return this.pool.alloc(length);
  }

  free(packet: Packet): void {
    this.pool.free(packet as PacketBuffer);
  }

  poll(handlers: Handlers): number {
    let count = 0;
    for (let port = 0; port < this.ports.length; port++) count += this.ports[port].poll(handlers);
    return count;
  }

  flush(): void {
    this.#transmit();
    for (let port = 0; port < this.ports.length; port++) this.ports[port].refill();
  }

  rest(): number {
    let patience = FOREVER;
    for (let port = 0; port < this.ports.length; port++) {
      patience = Math.min(patience, this.ports[port].patience());
    }
    return patience;
  }

  /** Throws when a port is gone, so that the link does not stay with an application that cannot serve it. */
  tally(): void {
    const removed = this.#interfaces.find((tapped) => tapped.removed);
    if (removed) throw new TapError(`The interface ${removed.name} has been removed.`);
    for (const port of this.ports) port.tally();
  }

  close(): void {
    this.#transmit();
    untapAll(this.#interfaces);
  }

  #transmit(): void {
    for (let port = 0; port < this.ports.length; port++) this.ports[port].transmit();
  }
}

function untapAll(interfaces: Interface[]): void {
  for (const tapped of interfaces) tapped.untap();
}

function explained<T>(name: string, step: () => T): T {
  try {
    return step();
  } catch (cause) {
    const reason = CAUSES[errorCode(cause)] ?? (cause as Error).message;
    throw new TapError(`Cannot tap ${name}: ${reason}.`);
  }
}

function receiveRing({ queues }: Interface): number {
  return Math.max(RECEIVE_PER_QUEUE, RECEIVE_PER_PORT >> Math.ceil(Math.log2(queues)));
}

function tapAll(
  { launch, counters }: BackendContext,
  addon: LinuxAddon,
  interfaces: Interface[],
): [XdpPort[], Pool] {
  const { mtu } = launch;
  const [small, large] = BUFFER_SIZES;
  const bufferSize = HEADROOM + longestFrame(mtu) + ENCAPSULATION <= small ? small : large;
  const buffers = interfaces.reduce(
    (sum, tapped) => sum + tapped.queues * receiveRing(tapped) + TRANSMIT_RING,
    APPLICATION_BUFFERS,
  );
  const memory = addon.map(-1, buffers * bufferSize, 0);
  const pool = new Pool(addon, memory, bufferSize, counters);
  // Rings may need contiguous memory, which is hard to find once the buffers are pinned.
  const socketsOf = interfaces.map((tapped) =>
    Array.from({ length: tapped.queues }, () =>
      explained(tapped.name, () => openSocket(addon, receiveRing(tapped), TRANSMIT_RING)),
    ),
  );

  const tapPort = (role: string, index: number): XdpPort => {
    const [tapped, sockets] = [interfaces[index], socketsOf[index]];
    const owner = socketsOf[0][0].descriptor;
    const map = tapped.tap(mtu, willRestart(launch));
    if (index === 0) addon.xdpRegister(owner, memory, bufferSize);
    for (const [queue, socket] of sockets.entries()) {
      pool.supply(socket.fill, receiveRing(tapped));
      // The kernel frees a queue some time after the end of the process that had it.
      retryOn('EBUSY', () => addon.xdpBind(socket.descriptor, tapped.index, queue, owner));
      addon.socketMapSet(map, queue, socket.descriptor);
    }
    const identity = { role, name: tapped.name, index, mac: tapped.mac, mtu };
    return new XdpPort(identity, sockets, pool, addon, portCounters(counters, role));
  };
  const ports = Object.entries(launch.ports).map(([role, name], index) =>
    explained(name, () => tapPort(role, index)),
  );
  return [ports, pool];
}

export function openLinux(context: BackendContext): Backend {
  const { ports, mtu, instances } = context.launch;
  if (instances > 1) throw new TapError('On Linux an application runs as one instance.');
  if (mtu > LARGEST_MTU)
    throw new TapError(`The MTU is ${mtu}, and on Linux it can be at most ${LARGEST_MTU}.`);
  const addon = context.addon as LinuxAddon;
  const interfaces = Object.values(ports).map((name) => explained(name, () => new Interface(addon, name)));
  try {
    return new XdpBackend(...tapAll(context, addon, interfaces), interfaces);
  } catch (error) {
    untapAll(interfaces);
    throw error;
  }
}
