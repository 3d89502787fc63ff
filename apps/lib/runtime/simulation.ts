/** Ports, buffers and a clock with no kernel behind them, for the test harness and for replay. */
import type { Counter, Packet, Port } from '../api.ts';
import { LARGEST_SNAP } from '../pcap/format.ts';
import {
  ALLOC_FAILED,
  fitsPort,
  type PortCounters,
  portCounters,
  SHORTEST_FRAME,
  type Wiring,
} from './backend.ts';
import type { Counters } from './counters.ts';
import { BaseNet, MICROSECONDS_PER_MS, type RuntimeEnvironment } from './net.ts';
import { fits, PacketBuffer, type PacketMemory, packetMemory } from './packet.ts';

const HEADROOM = 128;
const RUNS_BEFORE_LEAP = 1_000_000;
/** Each size of buffer, and by how much it is rarer than the smallest. */
const SIZES = [
  { size: 2048, rarity: 1 },
  { size: 10_240, rarity: 4 },
  // A capture on a host holds unsegmented TCP sends. One of raw IP gains an Ethernet header in a replay.
  { size: LARGEST_SNAP + 3 * HEADROOM, rarity: 64 },
];

/** Buffers of one size. They are made on first use, so that their pages stay untouched until then. */
interface Shelf {
  size: number;
  next: number;
  end: number;
  spare: PacketBuffer[];
}

export interface SimulatedPortOptions {
  role: string;
  mac?: Uint8Array;
}

export interface WiringOptions {
  ports: SimulatedPortOptions[];
  mtu: number;
  /** How many packets the application can hold at once. */
  buffers: number;
  /** Whether `send` drops frames that are too long for the MTU. */
  enforceMtu: boolean;
  /** Sees each packet that is sent, just before its buffer is freed. False drops it. */
  transmit(packet: Packet, port: Port): boolean;
}

export class SimulatedPort implements Port {
  readonly role: string;
  readonly name: string;
  readonly index: number;
  readonly mac: Uint8Array;
  readonly mtu: number;
  readonly counters: PortCounters;
  readonly #wiring: SimulatedWiring;
  readonly #enforceMtu: boolean;
  readonly #transmit: WiringOptions['transmit'];

  constructor(wiring: SimulatedWiring, index: number, options: WiringOptions, counters: Counters) {
    const { role, mac } = options.ports[index];
    this.role = role;
    this.name = `sim${index}`;
    this.index = index;
    this.mac = mac ?? Uint8Array.of(0x02, 0x6e, 0x74, 0, 0, index + 1);
    this.mtu = options.mtu;
    this.counters = portCounters(counters, role);
    this.#wiring = wiring;
    this.#enforceMtu = options.enforceMtu;
    this.#transmit = options.transmit;
  }

  send(packet: Packet): boolean {
    requireHeld(packet);
    const fits = this.#enforceMtu ? fitsPort(packet, this.mtu) : packet.wireLength >= SHORTEST_FRAME;
    const sent = fits && this.#transmit(packet, this);
    (sent ? this.counters.sent : this.counters.sendDropped).value++;
    this.#wiring.free(packet);
    return sent;
  }
}

/** An appliance counts this mistake and goes on. Here it is better found. */
function requireHeld(packet: Packet): asserts packet is PacketBuffer {
  if (!(packet as PacketBuffer).held) throw new Error('This packet was already sent or freed.');
}

export class SimulatedWiring implements Wiring {
  readonly ports: SimulatedPort[];
  /** Packets that the application holds. */
  held = 0;
  readonly #limit: number;
  readonly #memory: PacketMemory;
  readonly #shelves: Shelf[] = [];
  readonly #allocFailed: Counter;

  constructor(options: WiringOptions, counters: Counters) {
    let end = 0;
    for (const { size, rarity } of SIZES) {
      const next = end;
      end += size * Math.ceil(options.buffers / rarity);
      this.#shelves.push({ size, next, end, spare: [] });
    }
    this.#limit = options.buffers;
    this.#memory = packetMemory(new ArrayBuffer(end));
    this.#allocFailed = counters.get(ALLOC_FAILED);
    this.ports = options.ports.map((_, index) => new SimulatedPort(this, index, options, counters));
  }

  alloc(length: number): PacketBuffer | undefined {
    const packet = this.take(length);
    if (!packet) this.#allocFailed.value++;
    return packet;
  }

  /** Like `alloc`, for a frame that arrives. */
  take(length: number): PacketBuffer | undefined {
    if (this.held >= this.#limit) return undefined;
    for (let kind = 0; kind < SIZES.length; kind++) {
      const shelf = this.#shelves[kind];
      if (!fits(length, shelf.size - 2 * HEADROOM)) continue;
      const packet = shelf.spare.pop() ?? this.#make(shelf, kind);
      if (!packet) continue;
      this.held++;
      packet.missing = 0;
      return packet.hold(packet.start + HEADROOM, length);
    }
    return undefined;
  }

  free(packet: Packet): void {
    requireHeld(packet);
    packet.held = false;
    this.held--;
    this.#shelves[packet.index].spare.push(packet);
  }

  #make(shelf: Shelf, kind: number): PacketBuffer | undefined {
    if (shelf.next === shelf.end) return undefined;
    shelf.next += shelf.size;
    return new PacketBuffer(this.#memory, kind, shelf.next - shelf.size, shelf.size);
  }
}

/** A `Net` whose clock moves only when told to. */
export class SimulatedNet extends BaseNet {
  readonly offline = true;
  now = 0;
  origin: number;

  constructor(wiring: Wiring, counters: Counters, environment: RuntimeEnvironment, origin: number) {
    super(wiring, counters, environment);
    this.origin = origin;
  }

  wallClock(): number {
    return Math.floor((this.origin + this.now) / MICROSECONDS_PER_MS);
  }

  /** Runs each timer at its own time. Returns false, short of `time`, if that takes over `limit` runs. */
  advanceTo(time: number, limit: number = Number.POSITIVE_INFINITY): boolean {
    const { timers } = this;
    for (let runs = 0; timers.due <= time; runs++) {
      if (runs === limit) return false;
      this.now = timers.due;
      timers.runFirst(this.now);
    }
    if (time > this.now) this.now = time;
    return true;
  }

  /** The same, but leaps over the rest of a gap of years, as the live loop would after a stall. */
  advanceOrLeap(time: number): void {
    if (this.advanceTo(time, RUNS_BEFORE_LEAP)) return;
    this.now = time;
    while (this.timers.due <= time) this.timers.runFirst(time);
  }
}
