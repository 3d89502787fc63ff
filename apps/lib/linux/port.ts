import { constants } from 'node:os';
import type { Handlers, Packet, Port } from '../api.ts';
import { FOREVER, fitsPort, longestFrame, type PortCounters, SHORTEST_FRAME } from '../runtime/backend.ts';
import type { PacketBuffer } from '../runtime/packet.ts';
import { specialise } from '../runtime/specialise.ts';
import type { LinuxAddon } from './addon.ts';
import { arena, PLACE_MASK } from './arena.ts';
import type { Pool } from './pool.ts';
import type { XdpSocket } from './rings.ts';

export const TRANSMIT_RING = 1024;
const TRANSMIT_MASK = TRANSMIT_RING - 1;
/** The most frames that one queue delivers before the others, and the timers, have a turn. */
const BATCH = 256;
/** How long to leave a driver whose queue is full, and an interface that is down or gone. */
const RETRY_MS = 1;
const RETRY_DOWN_MS = 250;
/** From linux/if_xdp.h, with the places of two fields in `struct xdp_statistics`. */
const XDP_STATISTICS = 7;
const RX_DROPPED = 0;
const RX_RING_FULL = 3;
const { EBUSY, ENETDOWN, ENXIO } = constants.errno;

export type PortIdentity = Omit<Port, 'send'>;

/** Hands over `count` frames, whose entries lie in a row from the place `first`. */
type Deliver = (handlers: Handlers, first: number, count: number) => void;

function delivery(port: Port, { packets, shift }: Pool, words: Int32Array, mask: number): Deliver {
  return (handlers, first, count): void => {
    for (let entry = first & mask, end = (entry + 4 * count) & mask; entry < end; entry += 4) {
      const address = words[entry];
      handlers.receive(packets[address >> shift].hold(address, words[entry + 2]), port);
    }
  };
}

/** An interface with a socket on each of its receive queues. The first one transmits, to keep the order. */
export class XdpPort implements Port {
  declare readonly role: string;
  declare readonly name: string;
  declare readonly index: number;
  declare readonly mac: Uint8Array;
  declare readonly mtu: number;
  declare readonly sockets: XdpSocket[];
  declare private readonly addon: LinuxAddon;
  declare private readonly pool: Pool;
  declare private readonly counters: PortCounters;
  declare private readonly longest: number;
  declare private readonly outgoing: number;
  declare private readonly deliver: Deliver;
  /** The transmit ring's next position, and the one at which it is full of unfinished frames. */
  private head = 0;
  private limit = TRANSMIT_RING;
  private down = false;

  constructor(
    identity: PortIdentity,
    sockets: XdpSocket[],
    pool: Pool,
    addon: LinuxAddon,
    counters: PortCounters,
  ) {
    Object.assign(this, identity);
    this.sockets = sockets;
    this.addon = addon;
    this.pool = pool;
    this.counters = counters;
    this.longest = longestFrame(identity.mtu);
    this.outgoing = sockets[0].transmit.entries;
    this.deliver = specialise(delivery, this, pool, arena.words, PLACE_MASK);
  }

  send(packet: Packet): boolean {
    const buffer = packet as PacketBuffer;
    const { head } = this;
    const { length } = buffer;
    if (buffer.held !== true || length < SHORTEST_FRAME || length > this.longest || head === this.limit) {
      return this.sendOrDrop(buffer);
    }
    this.enqueue(buffer);
    return true;
  }

  /** Delivers a batch from each queue. Returns how many frames. */
  poll(handlers: Handlers): number {
    let total = 0;
    for (let queue = 0; queue < this.sockets.length; queue++) {
      const ring = this.sockets[queue].receive;
      const count = ring.inRow(Math.min(ring.ready(), BATCH));
      if (count === 0) continue;
      this.deliver(handlers, ring.entries + 4 * ring.slot, count);
      ring.consumed(count);
      total += count;
    }
    this.counters.received.value += total;
    return total;
  }

  transmit(): void {
    const { descriptor, transmit, completion } = this.sockets[0];
    const queued = (this.head - transmit.position) | 0;
    if (queued > 0) {
      transmit.produced(queued);
      this.counters.sent.value += queued;
    }
    // One call sends at most 32 frames, and stops at the first that the driver drops or has no room for.
    for (let left = transmit.pending(); left > 0; ) {
      const error = this.addon.xdpTransmit(descriptor);
      this.down = error === ENETDOWN || error === ENXIO;
      if (error === EBUSY) {
        this.counters.sent.value--;
        this.counters.sendDropped.value++;
      }
      const before = left;
      left = transmit.pending();
      if (left === before) break;
    }
    this.limit = (this.limit + this.pool.reclaim(completion)) | 0;
  }

  refill(): void {
    for (let queue = 0; queue < this.sockets.length; queue++) {
      const { fill, receive } = this.sockets[queue];
      this.pool.supply(fill, fill.mask + 1 - ((fill.position - receive.position) | 0));
    }
  }

  /** For how many milliseconds this port needs no attention. */
  patience(): number {
    if (this.sockets[0].transmit.pending() > 0) return this.down ? RETRY_DOWN_MS : RETRY_MS;
    // Nothing wakes the process when a frame has left, and its buffer may be the only one to receive into.
    const unfinished = ((this.limit - this.head) | 0) < TRANSMIT_RING;
    return unfinished && this.pool.spareCount === 0 ? RETRY_MS : FOREVER;
  }

  tally(): void {
    const statistics = new BigUint64Array(6);
    let dropped = 0n;
    for (const { descriptor } of this.sockets) {
      this.addon.xdpOption(descriptor, XDP_STATISTICS, statistics.buffer);
      dropped += statistics[RX_DROPPED] + statistics[RX_RING_FULL];
    }
    this.counters.receiveDropped.value = Number(dropped);
  }

  private enqueue(packet: PacketBuffer): void {
    const { head } = this;
    const entry = (this.outgoing + ((head & TRANSMIT_MASK) << 2)) & PLACE_MASK;
    packet.held = false;
    arena.words[entry] = packet.offset;
    arena.words[entry + 2] = packet.length;
    this.head = (head + 1) | 0;
  }

  private sendOrDrop(packet: PacketBuffer): boolean {
    if (this.head === this.limit && !this.down) this.transmit();
    if (packet.held === true && this.head !== this.limit && fitsPort(packet, this.mtu)) {
      this.enqueue(packet);
      return true;
    }
    if (packet.held) this.counters.sendDropped.value++;
    this.pool.free(packet);
    return false;
  }
}
