/** /dev/nettap: the six calls of the NetTap paper, and the mappings. kmod/nettap.h defines them. */
import { closeSync, openSync } from 'node:fs';
import type { Addon } from '../runtime/addon.ts';

export const DEVICE = '/dev/nettap';

/** A structure's size and its members' offsets, in bytes. */
type Structure<Member extends string> = Record<Member | 'size', number>;

type Call =
  | 'MBUF_MAP_INSTANCE'
  | 'INTERFACE_KEEP'
  | 'MBUF_MAP'
  | 'MBUF_UNMAP'
  | 'MBUF_PULL'
  | 'MBUF_PUSH'
  | 'INTERFACE_TAP'
  | 'INTERFACE_UNTAP'
  | 'SERVE';

export interface Layout {
  queue: Structure<'head' | 'tail' | 'lock' | 'slots'>;
  common: Structure<'doorbell' | 'serving'>;
  client: Structure<'asleep' | 'mbuf_alloc' | 'mbuf_dealloc'>;
  port: Structure<'tap_in' | 'tap_out'>;
  /** The lanes lie side by side from the offset `first`, `perClient` for each client. */
  lane: Structure<'sent' | 'tap_in' | 'tap_out' | 'first' | 'perClient'>;
  shared: Structure<'common' | 'clients' | 'ports'>;
  jumboUnits: number;
  calls: Record<Call, number>;
}

export interface PortStatus {
  name: string;
  address: Buffer;
  removed: number;
  linkDown: number;
  /** Bit n - 1 is set for client n. */
  tappers: number;
  /** The driver's own receive rings that are in use, or 0 on the mbuf path. */
  nativeRings: number;
  counters: Record<string, number>;
}

export interface DeviceStatus {
  /** This process's number, from 1, once it has mapped buffers. */
  client: number;
  regionUnits: number;
  /** Buffers in queues or with processes. */
  lent: number;
  /** Buffers missing from the module's pools. */
  poolUsed: number;
  counters: Record<string, number>;
  ports: PortStatus[];
}

export interface DeviceAddon extends Addon {
  deviceLayout(): Layout;
  deviceCall(
    descriptor: number,
    call: number,
    plain: number,
    jumbo: number,
    waitMtuOrInstances?: number,
    nameOrInstance?: string | number,
  ): void;
  deviceStatus(descriptor: number): DeviceStatus;
}

/** A call that fails throws an error with a `code`, as Node's own do. */
export class Device {
  readonly descriptor = openSync(DEVICE, 'r+');
  readonly layout: Layout;
  readonly #addon: DeviceAddon;

  constructor(addon: Addon) {
    this.#addon = addon as DeviceAddon;
    this.layout = this.#addon.deviceLayout();
  }

  /** The arguments are mbuf_prealloc, for plain and for jumbo buffers. */
  mbufMap(plain: number, jumbo: number): void {
    this.#addon.deviceCall(this.descriptor, this.layout.calls.MBUF_MAP, plain, jumbo);
  }

  /** The same, for a process that gets its share of the flows in lanes of its own. */
  mbufMapInstance(plain: number, jumbo: number, instance: number, instances: number): void {
    const call = this.layout.calls.MBUF_MAP_INSTANCE;
    this.#addon.deviceCall(this.descriptor, call, plain, jumbo, instances, instance);
  }

  mbufUnmap(): void {
    this.#addon.deviceCall(this.descriptor, this.layout.calls.MBUF_UNMAP, 0, 0);
  }

  /** Pushes first. Asking for no buffers waits for a frame, for at most `wait` microseconds unless that is 0. */
  mbufPull(plain: number, jumbo: number, wait: number = 0): void {
    this.#addon.deviceCall(this.descriptor, this.layout.calls.MBUF_PULL, plain, jumbo, wait);
  }

  mbufPush(): void {
    this.#addon.deviceCall(this.descriptor, this.layout.calls.MBUF_PUSH, 0, 0);
  }

  /** Pushes, and has the kernel serve the queues unasked for as long as they stay busy. */
  serve(): void {
    this.#addon.deviceCall(this.descriptor, this.layout.calls.SERVE, 0, 0);
  }

  /** Returns the port's place in `status().ports`. */
  interfaceTap(name: string, mtu: number): number {
    this.#addon.deviceCall(this.descriptor, this.layout.calls.INTERFACE_TAP, 0, 0, mtu, name);
    const { client, ports } = this.status();
    return ports.findIndex(
      (port) => port.name === name && !port.removed && (port.tappers >> (client - 1)) & 1,
    );
  }

  /** Leaves the interface as it is after the last untap, so that the next tap does not reset it. */
  interfaceKeep(name: string): void {
    this.#addon.deviceCall(this.descriptor, this.layout.calls.INTERFACE_KEEP, 0, 0, 0, name);
  }

  interfaceUntap(name: string): void {
    this.#addon.deviceCall(this.descriptor, this.layout.calls.INTERFACE_UNTAP, 0, 0, 0, name);
  }

  status(): DeviceStatus {
    return this.#addon.deviceStatus(this.descriptor);
  }

  mapCommon(): ArrayBuffer {
    return this.#addon.map(this.descriptor, this.layout.common.size, this.layout.shared.common);
  }

  mapClient(client: number): ArrayBuffer {
    const { size } = this.layout.client;
    return this.#addon.map(this.descriptor, size, this.layout.shared.clients + (client - 1) * size);
  }

  mapPort(port: number): ArrayBuffer {
    const { size } = this.layout.port;
    return this.#addon.map(this.descriptor, size, this.layout.shared.ports + port * size);
  }

  mapLane(client: number, port: number): ArrayBuffer {
    const { size, first, perClient } = this.layout.lane;
    return this.#addon.map(this.descriptor, size, first + ((client - 1) * perClient + port) * size);
  }

  mapRegion(bytes: number): ArrayBuffer {
    return this.#addon.map(this.descriptor, bytes, this.layout.shared.size);
  }

  close(): void {
    closeSync(this.descriptor);
  }
}
