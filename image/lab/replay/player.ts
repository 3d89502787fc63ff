/** Gives an application the frames of a capture, on the capture's clock. */
import { setImmediate as nextTurn } from 'node:timers/promises';
import type { App, Handlers, Packet, Port } from '../../../apps/lib/api.ts';
import { ETHERNET_HEADER } from '../../../apps/lib/headers/ethernet.ts';
import { SHORTEST_FRAME } from '../../../apps/lib/runtime/backend.ts';
import { Counters } from '../../../apps/lib/runtime/counters.ts';
import { startApp } from '../../../apps/lib/runtime/launcher.ts';
import { MICROSECONDS_PER_MS, type RuntimeEnvironment } from '../../../apps/lib/runtime/net.ts';
import {
  SimulatedNet,
  type SimulatedPortOptions,
  SimulatedWiring,
} from '../../../apps/lib/runtime/simulation.ts';
import type { Arrival } from './arrival.ts';
import { ETHERNET, LINKS, type Link, translate } from './links.ts';
import type { Output } from './output.ts';
import type { CaptureInterface, Cursor } from './record.ts';

const BUFFERS = 65_536;
const MICROSECONDS = 1e6;
const NANOSECONDS_PER_US = 1000;
/** How long the clock runs on, after the last frame, for an application that still holds packets. */
const DRAIN_LIMIT = 60 * MICROSECONDS;
const PACE_MS = 100;

export interface PlayerOptions {
  ports: SimulatedPortOptions[];
  mtu: number;
  arrival: Arrival;
  environment: RuntimeEnvironment;
}

export class Player {
  readonly counters = new Counters();
  readonly wiring: SimulatedWiring;
  readonly net: SimulatedNet;
  readonly outputs: Output[] = [];
  frames = 0;
  /** Frames that were passed over: too short for their link's header, and by their unknown link type. */
  runts = 0;
  readonly unknown = new Map<number, number>();
  /** Frames stamped earlier than one before them. */
  early = 0;
  /** The time of the latest frame, on the clock of `net.now`. */
  last = 0;

  readonly #arrival: Arrival;
  #handlers: Handlers | undefined;
  /** What `last` has lost by counting whole microseconds. */
  #nanoseconds = 0;
  #interface: CaptureInterface | undefined;
  #link: Link | undefined;
  #port = 0;

  constructor({ ports, mtu, arrival, environment }: PlayerOptions) {
    const transmit = (packet: Packet, port: Port): boolean => this.#transmit(packet, port);
    // A capture made on a host holds frames longer than any MTU, as they were before segmentation.
    const options = { ports, mtu, buffers: BUFFERS, enforceMtu: false, transmit };
    this.wiring = new SimulatedWiring(options, this.counters);
    this.net = new SimulatedNet(this.wiring, this.counters, environment, 0);
    this.#arrival = arrival;
  }

  get started(): boolean {
    return this.#handlers !== undefined;
  }

  /** Starts the application at the time of `first`. */
  async start(app: App<unknown>, settings: unknown, first: Cursor): Promise<void> {
    this.net.origin = first.seconds * MICROSECONDS + Math.floor(first.nanoseconds / NANOSECONDS_PER_US);
    this.#handlers = await this.#settle(startApp(app, this.net, settings), 'set-up');
  }

  play(record: Cursor): void {
    this.frames++;
    this.#moveClock(record);
    if (record.interface !== this.#interface) this.#select(record.interface);
    const link = this.#link;
    if (link) this.#deliver(record, link);
    else this.unknown.set(record.interface.linkType, (this.unknown.get(record.interface.linkType) ?? 0) + 1);
  }

  /** Lets the clock run on for `linger` milliseconds, or until queues are empty, and stops the application. */
  async stop(linger: number | undefined): Promise<void> {
    const { net, wiring } = this;
    await nextTurn();
    if (linger !== undefined) net.advanceOrLeap(net.now + linger * MICROSECONDS_PER_MS);
    const end = linger === undefined ? net.now + DRAIN_LIMIT : net.now;
    while (wiring.held > 0 && net.timers.due <= end) net.advanceTo(net.timers.due);
    await this.#settle(Promise.resolve(this.#handlers?.stop?.()), 'stop handler');
  }

  #moveClock({ seconds, nanoseconds }: Cursor): void {
    const microseconds = Math.floor(nanoseconds / NANOSECONDS_PER_US);
    const time = seconds * MICROSECONDS + microseconds - this.net.origin;
    if (time < this.last) {
      this.early++;
      return;
    }
    this.net.advanceOrLeap(time);
    this.last = time;
    this.#nanoseconds = nanoseconds - microseconds * NANOSECONDS_PER_US;
  }

  #select(selected: CaptureInterface): void {
    this.#interface = selected;
    this.#link = LINKS.get(selected.linkType);
    this.#port = this.#arrival.ofInterface(selected);
  }

  #deliver({ bytes, start, length, wireLength }: Cursor, link: Link): void {
    const whole = link === ETHERNET;
    if (whole ? length < SHORTEST_FRAME : length <= link.header) {
      this.runts++;
      return;
    }
    const { ports } = this.wiring;
    const packet = this.wiring.take(length - link.header + ETHERNET_HEADER);
    if (!packet) {
      ports[this.#port].counters.receiveDropped.value++;
      return;
    }
    packet.missing = wireLength - length;
    if (whole) bytes.copy(packet.bytes, packet.offset, start, start + length);
    else {
      translate(link, bytes, start, packet.bytes, packet.offset);
      bytes.copy(packet.bytes, packet.offset + ETHERNET_HEADER, start + link.header, start + length);
    }
    const port = ports[this.#arrival.ofFrame(packet, this.#port)];
    if (!whole) packet.bytes.set(port.mac, packet.offset);
    port.counters.received.value++;
    (this.#handlers as Handlers).receive(packet, port);
  }

  #transmit(packet: Packet, port: Port): boolean {
    if (this.outputs.length === 0) return true;
    const { now, origin } = this.net;
    const seconds = Math.floor((origin + now) / MICROSECONDS);
    const microseconds = origin + now - seconds * MICROSECONDS;
    const nanoseconds = microseconds * NANOSECONDS_PER_US + (now === this.last ? this.#nanoseconds : 0);
    for (const output of this.outputs) output.add(packet, port.index, seconds, nanoseconds);
    return true;
  }

  /**
   * Awaits the application. Its next timer runs whenever the process has nothing else to wait for. While
   * something is open, such as standard input, that cannot be told, and timers run at the real clock's pace.
   */
  async #settle<T>(work: Promise<T>, what: string): Promise<T> {
    const { net } = this;
    const end = net.now + DRAIN_LIMIT;
    const stuck = Promise.withResolvers<never>();
    const idle = (): void => {
      if (net.timers.due > end) stuck.reject(new Error(`The application's ${what} never finishes.`));
      // The paced clock may get there first.
      else setImmediate((due) => net.advanceTo(Math.max(due, net.now)), net.timers.due);
    };
    let paced = net.now;
    const pace = setInterval(() => {
      paced += PACE_MS * MICROSECONDS_PER_MS;
      if (net.timers.due <= paced) net.advanceTo(net.timers.due);
    }, PACE_MS).unref();
    process.on('beforeExit', idle);
    try {
      return await Promise.race([work, stuck.promise]);
    } finally {
      clearInterval(pace);
      process.off('beforeExit', idle);
    }
  }
}
