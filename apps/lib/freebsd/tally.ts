/** Brings the kernel's counters into the application's. */
import type { Counter } from '../api.ts';
import { type BackendContext, type PortCounters, TapError } from '../runtime/backend.ts';
import type { Device, DeviceStatus } from './device.ts';

interface CountedPort {
  name: string;
  /** The port's number in the kernel. */
  number: number;
  counters: PortCounters;
}

export class KernelTally {
  readonly #device: Device;
  readonly #ports: readonly CountedPort[];
  readonly #context: BackendContext;
  #last: DeviceStatus;

  constructor(device: Device, ports: readonly CountedPort[], context: BackendContext) {
    this.#device = device;
    this.#ports = ports;
    this.#context = context;
    this.#last = device.status();
  }

  /** Throws when a port is gone, so that the link does not stay with an application that cannot serve it. */
  update(): void {
    const [before, now] = [this.#last, this.#device.status()];
    this.#last = now;
    const removed = this.#ports.find(({ number }) => now.ports[number].removed);
    if (removed) throw new TapError(`The interface ${removed.name} has been removed.`);
    // The kernel counts for all instances together, and the supervisor adds the instances up.
    if (this.#context.launch.instance !== 0) return;

    for (const [name, value] of Object.entries(now.counters))
      this.#counter(name).value += value - before.counters[name];
    for (const { number, counters } of this.#ports) {
      for (const [name, value] of Object.entries(now.ports[number].counters)) {
        // A driver may set its own counters back.
        const more = Math.max(0, value - before.ports[number].counters[name]);
        this.#counter(name).value += more;
        if (name.startsWith('rx_')) counters.receiveDropped.value += more;
        if (name.startsWith('tx_')) counters.sendDropped.value += more;
      }
    }
  }

  #counter(name: string): Counter {
    return this.#context.counters.get(`kernel_${name}`);
  }
}
