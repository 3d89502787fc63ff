import type { Counter, Net, Packet, Port, Timer } from '../api.ts';
import type { Wiring } from './backend.ts';
import type { Counters } from './counters.ts';
import { TimerQueue } from './timers.ts';

/** Where an application runs, and where its words go. */
export interface RuntimeEnvironment {
  unit: string;
  dataDirectory?: string;
  instance?: number;
  instances?: number;
  emit(record: object): void;
  log(message: string): void;
}

export const MICROSECONDS_PER_MS = 1000;

/** All of `Net` but the clock. */
export abstract class BaseNet implements Net {
  abstract readonly now: number;
  abstract readonly origin: number;
  abstract readonly offline: boolean;
  abstract wallClock(): number;

  readonly timers = new TimerQueue();
  readonly ports: readonly Port[];
  readonly unit: string;
  readonly dataDirectory: string | undefined;
  readonly instance: number;
  readonly instances: number;
  readonly emit: Net['emit'];
  readonly log: Net['log'];
  readonly #wiring: Wiring;
  readonly #counters: Counters;

  constructor(wiring: Wiring, counters: Counters, environment: RuntimeEnvironment) {
    this.#wiring = wiring;
    this.#counters = counters;
    this.ports = wiring.ports;
    this.unit = environment.unit;
    this.dataDirectory = environment.dataDirectory;
    this.instance = environment.instance ?? 0;
    this.instances = environment.instances ?? 1;
    this.emit = environment.emit;
    this.log = environment.log;
  }

  port(role: string): Port {
    const found = this.ports.find((port) => port.role === role);
    if (found) return found;
    const roles = this.ports.map((port) => port.role).join(', ');
    throw new RangeError(`The application needs a port "${role}", and the ports are: ${roles}.`);
  }

  alloc(length: number): Packet | undefined {
    return this.#wiring.alloc(length);
  }

  free(packet: Packet): void {
    this.#wiring.free(packet);
  }

  after(delay: number, callback: () => void): Timer {
    if (typeof delay !== 'number' || Number.isNaN(delay))
      throw new RangeError("A timer's delay must be a number of milliseconds.");
    // Never due at once, so that a timer that sets itself again cannot shut packets out.
    return this.timers.add(this.now + Math.max(1, Math.round(delay * MICROSECONDS_PER_MS)), 0, callback);
  }

  every(interval: number, callback: () => void): Timer {
    if (!(interval > 0)) throw new RangeError(`A timer's interval must be above 0 ms, and is ${interval}.`);
    const period = Math.max(1, Math.round(interval * MICROSECONDS_PER_MS));
    return this.timers.add(this.now + period, period, callback);
  }

  counter(name: string): Counter {
    return this.#counters.get(name);
  }
}
