/** A tapped interface, as one instance sees it: a `struct nettap_lane`, which no other process shares. */
import type { Counter, Handlers, Packet, Port } from '../api.ts';
import {
  counterPrefix,
  fitsPort,
  longestFrame,
  type PortCounters,
  portCounters,
  SHORTEST_FRAME,
} from '../runtime/backend.ts';
import type { Counters } from '../runtime/counters.ts';
import type { PacketBuffer } from '../runtime/packet.ts';
import { specialise } from '../runtime/specialise.ts';
import type { Buffers } from './buffers.ts';
import type { Device } from './device.ts';
import { Queue, SLOTS, WORD_MASK } from './queue.ts';

/**
 * The most frames that one queue delivers before the others, and the timers, have a turn. They fit in virtio's
 * transmit ring, so one push sends them all.
 */
const BATCH = 224;

/** Hands over `count` frames from position `first` of the queue whose slots begin at the lane's word `slots`. */
type Deliver = (handlers: Handlers, slots: number, first: number, count: number) => void;

function delivery(port: Port, buffers: Buffers, words: Int32Array, mask: number): Deliver {
  return (handlers, slots, first, count): void => {
    for (let word = (first << 1) & mask, end = word + 2 * count; word < end; word += 2) {
      const slot = (slots + (word & mask)) | 0;
      const place = words[slot + 1];
      handlers.receive(buffers.hold(words[slot], place & 0xffff, place >> 16), port);
    }
  };
}

/** Plain loads and stores will do: x86-64 keeps each kind in order, and so does V8 for typed arrays. */
export class LanePort implements Port {
  // A field without `declare` starts as undefined, and V8 then checks its type on every load.
  declare readonly role: string;
  declare readonly name: string;
  declare readonly index: number;
  declare readonly mac: Uint8Array;
  declare readonly mtu: number;
  /** The port's number in the kernel. */
  declare readonly number: number;
  declare readonly counters: PortCounters;
  declare private readonly device: Device;
  declare private readonly buffers: Buffers;
  declare private readonly longest: number;
  /** One for each of the adapter's receive rings. */
  declare private readonly inputs: Queue[];
  declare private readonly deliver: Deliver;
  declare private readonly output: Queue;
  declare private readonly outgoing: Int32Array;
  declare private readonly accepted: Uint32Array;
  /** The frames received, under a name that tells the path. */
  declare private readonly byPath: Counter;
  /** tap_out's next position, and one up to which it is known to have room. */
  private head = 0;
  private limit = SLOTS;

  constructor(
    identity: Omit<Port, 'send'>,
    number: number,
    device: Device,
    buffers: Buffers,
    counters: Counters,
  ) {
    const { layout } = device;
    const { client, ports } = device.status();
    const { nativeRings } = ports[number];
    const memory = device.mapLane(client, number);
    Object.assign(this, identity);
    this.number = number;
    this.counters = portCounters(counters, identity.role);
    this.device = device;
    this.buffers = buffers;
    this.longest = longestFrame(identity.mtu);
    this.inputs = Array.from(
      { length: Math.max(1, nativeRings) },
      (_, ring) => new Queue(memory, layout.lane.tap_in + ring * layout.queue.size, layout),
    );
    this.deliver = specialise(delivery, this, buffers, new Int32Array(memory), WORD_MASK);
    this.output = new Queue(memory, layout.lane.tap_out, layout);
    this.outgoing = this.output.slots;
    this.accepted = new Uint32Array(memory, layout.lane.sent, 1);
    this.byPath = counters.get(`${counterPrefix(identity.role)}_rx_${nativeRings > 0 ? 'native' : 'mbuf'}`);
  }

  hasInput(): boolean {
    for (let ring = 0; ring < this.inputs.length; ring++) {
      if (!this.inputs[ring].empty) return true;
    }
    return false;
  }

  /** Delivers a batch from each receive ring. Returns how many frames. */
  poll(handlers: Handlers): number {
    let total = 0;
    for (let ring = 0; ring < this.inputs.length; ring++) {
      const { head, tail, slots } = this.inputs[ring];
      const first = tail[0];
      const count = Math.min((head[0] - first) | 0, BATCH);
      if (count <= 0) continue;
      this.deliver(handlers, slots.byteOffset >> 2, first, count);
      tail[0] = first + count;
      total += count;
    }
    this.counters.received.value += total;
    return total;
  }

  send(sent: Packet): boolean {
    const packet = sent as PacketBuffer;
    const { length } = packet;
    if (
      packet.held !== true ||
      length < SHORTEST_FRAME ||
      length > this.longest ||
      this.head === this.limit
    ) {
      return this.sendOrDrop(packet);
    }
    this.enqueue(packet);
    return true;
  }

  /** Shows the kernel what was sent. True if there was anything. */
  publish(): boolean {
    const { head, tail } = this.output;
    if (head[0] === this.head) return false;
    head[0] = this.head;
    this.limit = (tail[0] + SLOTS) | 0;
    return true;
  }

  tally(): void {
    const { sent, received } = this.counters;
    sent.value += (this.accepted[0] - sent.value) >>> 0;
    this.byPath.value = received.value;
  }

  private enqueue(packet: PacketBuffer): void {
    const { head, outgoing } = this;
    const word = (head << 1) & WORD_MASK;
    packet.held = false;
    outgoing[word] = packet.index;
    outgoing[word + 1] = (packet.offset - packet.start) | (packet.length << 16);
    this.head = (head + 1) | 0;
  }

  private sendOrDrop(packet: PacketBuffer): boolean {
    if (!this.buffers.retake(packet)) return false;
    if (fitsPort(packet, this.mtu) && this.makeRoom()) {
      this.enqueue(packet);
      return true;
    }
    this.counters.sendDropped.value++;
    this.buffers.release(packet.index);
    return false;
  }

  /** A queue that was full at its last push is left to the kernel's timer, so a drop costs no system call. */
  private makeRoom(): boolean {
    if (this.head === this.limit && this.publish()) this.device.mbufPush();
    this.limit = (this.output.tail[0] + SLOTS) | 0;
    return this.head !== this.limit;
  }
}
