/** The FreeBSD back end: the queues of nettap.ko. */
import type { Handlers, Packet } from '../api.ts';
import {
  type Backend,
  type BackendContext,
  FOREVER,
  longestFrame,
  TapError,
  willRestart,
} from '../runtime/backend.ts';
import type { PacketBuffer } from '../runtime/packet.ts';
import { Buffers, PREALLOC } from './buffers.ts';
import { DEVICE, Device } from './device.ts';
import { LanePort } from './lane.ts';
import { UNIT } from './queue.ts';
import { KernelTally } from './tally.ts';

const CAUSES: Record<string, string> = {
  ENOENT: 'nettap.ko is not loaded',
  EACCES: 'only root may do that',
  EPERM: 'only root may do that',
  EPROTONOSUPPORT: 'nettap.ko is from another release',
  EUSERS: 'too many processes use it',
  ENXIO: 'there is no such interface',
  EPROTOTYPE: 'it is not Ethernet',
  EBUSY: 'another process has tapped it with another MTU',
  EADDRINUSE: 'another application has it',
  ENOSPC: 'too many interfaces are tapped',
  EINVAL: 'its driver refuses the MTU, or to turn its offloads off',
};

function explained<T>(action: string, step: () => T): T {
  try {
    return step();
  } catch (cause) {
    const { code = '', message } = cause as NodeJS.ErrnoException;
    throw new TapError(`Cannot ${action}: ${CAUSES[code] ?? message}.`);
  }
}

class TapBackend implements Backend {
  /** What was sent would wait while the process spins. */
  readonly linger = 0;
  /** A turn of Node's event loop is dear in the Linux ABI layer. */
  readonly slice = 10_000;
  readonly ports: LanePort[];
  readonly descriptors: number[];
  readonly #device: Device;
  readonly #buffers: Buffers;
  readonly #tally: KernelTally;
  /** The queues hold something that the kernel has not been asked to take. */
  #unpushed = false;

  constructor(device: Device, context: BackendContext) {
    const { launch, counters } = context;
    const { client, regionUnits } = device.status();
    const buffers = new Buffers(device, device.mapClient(client), regionUnits, counters);
    this.descriptors = [device.descriptor];
    this.#device = device;
    this.#buffers = buffers;
    this.ports = Object.entries(launch.ports).map(([role, name], index) => {
      const number = explained(`tap ${name}`, () => device.interfaceTap(name, launch.mtu));
      if (willRestart(launch)) device.interfaceKeep(name);
      const identity = { role, name, index, mac: device.status().ports[number].address, mtu: launch.mtu };
      return new LanePort(identity, number, device, buffers, counters);
    });
    this.#tally = new KernelTally(device, this.ports, context);
  }

  alloc(length: number): Packet | undefined {
    return this.#buffers.alloc(length);
  }

  free(packet: Packet): void {
    if (this.#buffers.retake(packet as PacketBuffer)) this.#buffers.release((packet as PacketBuffer).index);
  }

  poll(handlers: Handlers): number {
    let count = 0;
    for (let port = 0; port < this.ports.length; port++) count += this.ports[port].poll(handlers);
    return count;
  }

  /** With no frame waiting, a nap probably follows, and one call then both pushes and waits. */
  flush(urgent: boolean = false): void {
    const buffers = this.#buffers;
    let { moved } = buffers;
    for (let port = 0; port < this.ports.length; port++) {
      if (this.ports[port].publish()) moved = true;
    }
    const overdue = moved && this.#unpushed;
    if (moved) {
      buffers.moved = false;
      buffers.publish();
      this.#unpushed = true;
    }
    if (!this.#unpushed || !(urgent || overdue || this.#hasInput())) return;
    this.#unpushed = false;
    this.#device.mbufPush();
  }

  nap(limit: number): void {
    this.#unpushed = false;
    this.#device.mbufPull(0, 0, limit);
  }

  /** Polling the device asks for the wake-up. */
  rest(): number {
    return this.#hasInput() ? 0 : FOREVER;
  }

  tally(): void {
    this.#tally.update();
    for (const port of this.ports) port.tally();
  }

  close(): void {
    this.flush(true);
    this.#device.mbufUnmap();
  }

  #hasInput(): boolean {
    for (let port = 0; port < this.ports.length; port++) {
      if (this.ports[port].hasInput()) return true;
    }
    return false;
  }
}

export function openFreebsd(context: BackendContext): Backend {
  const { mtu, instance, instances } = context.launch;
  const jumbos = longestFrame(mtu) > UNIT ? PREALLOC.jumbo : 0;
  const device = explained(`open ${DEVICE}`, () => new Device(context.addon));
  try {
    explained(`map ${DEVICE}`, () => device.mbufMapInstance(PREALLOC.plain, jumbos, instance, instances));
    return new TapBackend(device, context);
  } catch (error) {
    device.close();
    throw error;
  }
}
