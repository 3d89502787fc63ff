/** Runs an application in a test: no root, no kernel, and a clock that the test moves. */
import { parseMac } from './addresses.ts';
import type { App, Handlers, Net, Packet, Port } from './api.ts';
import { Counters } from './runtime/counters.ts';
import { startApp } from './runtime/launcher.ts';
import { MICROSECONDS_PER_MS } from './runtime/net.ts';
import { SimulatedNet, type SimulatedPort, SimulatedWiring } from './runtime/simulation.ts';

export interface HarnessOptions<Settings> {
  /** Given to the application as they are. The default is `{}`. */
  settings?: Settings;
  /** The ports' roles. The default is inside and outside. */
  ports?: string[];
  /** Addresses by role. The defaults are 02:6e:74:00:00:01 and so on. */
  macs?: Record<string, string>;
  mtu?: number;
  /** How many packets the application can hold at once. */
  buffers?: number;
  /** The wall clock at the start, in milliseconds since 1970. */
  startTime?: number;
  unit?: string;
  dataDirectory?: string;
  instance?: number;
  instances?: number;
}

const START_TIME = Date.UTC(2026, 0, 1);

export class Harness {
  /** What the application passed to `net.emit`, as JSON would carry it. */
  readonly emitted: unknown[] = [];
  readonly logged: string[] = [];
  /** Roles of the ports on which `send` fails, as if their queues were full. */
  readonly blocked = new Set<string>();
  readonly #counters = new Counters();
  readonly #wiring: SimulatedWiring;
  readonly #net: SimulatedNet;
  readonly #sent: Buffer[][];
  #handlers: Handlers | undefined;

  static async start<Settings>(app: App<Settings>, options: HarnessOptions<Settings> = {}): Promise<Harness> {
    const harness = new Harness(options);
    harness.#handlers = await startApp(app, harness.net, options.settings ?? ({} as Settings));
    return harness;
  }

  private constructor(options: HarnessOptions<unknown>) {
    const { ports = ['inside', 'outside'], macs = {}, mtu = 1500, buffers = 4096 } = options;
    this.#sent = ports.map(() => []);
    this.#wiring = new SimulatedWiring(
      {
        ports: ports.map((role) => ({ role, mac: macs[role] ? parseMac(macs[role]) : undefined })),
        mtu,
        buffers,
        enforceMtu: true,
        transmit: (packet, port) => this.#transmit(packet, port),
      },
      this.#counters,
    );
    const environment = {
      ...options,
      unit: options.unit ?? 'test',
      emit: (record: object) => void this.emitted.push(JSON.parse(JSON.stringify(record))),
      log: (message: string) => void this.logged.push(message),
    };
    const origin = (options.startTime ?? START_TIME) * MICROSECONDS_PER_MS;
    this.#net = new SimulatedNet(this.#wiring, this.#counters, environment, origin);
  }

  /** What the application sees. */
  get net(): Net {
    return this.#net;
  }

  /** Every counter's value, by name. */
  get counters(): Record<string, number> {
    return this.#counters.values();
  }

  /** How many packets the application holds. One that only grows is a leak. */
  get held(): number {
    return this.#wiring.held;
  }

  /** A frame arrives on a port. False when it was lost because the application holds every buffer. */
  inject(role: string, frame: Uint8Array): boolean {
    if (!this.#handlers) throw new Error('The application has stopped.');
    const port = this.#net.port(role) as SimulatedPort;
    const packet = this.#wiring.take(frame.length);
    (packet ? port.counters.received : port.counters.receiveDropped).value++;
    if (!packet) return false;
    packet.bytes.set(frame, packet.offset);
    this.#handlers.receive(packet, port);
    return true;
  }

  /** The frames that left by a port since the last call. */
  take(role: string): Buffer[] {
    return this.#sent[this.#net.port(role).index].splice(0);
  }

  /** Moves the clock on, and runs each timer that falls due at its own time. */
  advance(milliseconds: number): void {
    this.#net.advanceTo(this.#net.now + Math.round(milliseconds * MICROSECONDS_PER_MS));
  }

  /** A planned stop. */
  async stop(): Promise<void> {
    const handlers = this.#handlers;
    this.#handlers = undefined;
    await handlers?.stop?.();
  }

  #transmit(packet: Packet, port: Port): boolean {
    if (this.blocked.has(port.role)) return false;
    this.#sent[port.index].push(Buffer.from(packet.frame()));
    return true;
  }
}
