/** A shared tap, for a program that drives the device itself. Its two queues are locked once per batch. */
import type { Handlers, Packet, Port } from '../api.ts';
import { longestFrame, type PortCounters, SHORTEST_FRAME } from '../runtime/backend.ts';
import type { PacketBuffer } from '../runtime/packet.ts';
import type { Buffers } from './buffers.ts';
import type { Device } from './device.ts';
import { Queue, SLOTS, WORD_MASK } from './queue.ts';

const BATCH = 256;
/** Sent frames wait in private memory for the end of the batch, or for the lock. */
const STAGED = 1024;

export interface Tapping {
  device: Device;
  buffers: Buffers;
  client: number;
  /** The port's number in the kernel. */
  number: number;
  counters: PortCounters;
}

export class TapPort implements Port {
  readonly role: string;
  readonly name: string;
  readonly index: number;
  readonly mac: Uint8Array;
  readonly mtu: number;
  readonly number: number;
  readonly counters: PortCounters;
  readonly input: Queue;
  readonly #output: Queue;
  readonly #device: Device;
  readonly #buffers: Buffers;
  readonly #client: number;
  readonly #longest: number;
  readonly #taken = new Int32Array(2 * BATCH);
  readonly #staged = new Int32Array(2 * STAGED);
  #stagedWords = 0;

  constructor(identity: Omit<Port, 'send'>, { device, buffers, client, number, counters }: Tapping) {
    const { layout } = device;
    const memory = device.mapPort(number);
    this.role = identity.role;
    this.name = identity.name;
    this.index = identity.index;
    this.mac = identity.mac;
    this.mtu = identity.mtu;
    this.number = number;
    this.counters = counters;
    this.input = new Queue(memory, layout.port.tap_in, layout);
    this.#output = new Queue(memory, layout.port.tap_out, layout);
    this.#device = device;
    this.#buffers = buffers;
    this.#client = client;
    this.#longest = longestFrame(identity.mtu);
  }

  /** Frames wait for tap_out's lock, or for room in it. */
  get backlogged(): boolean {
    return this.#stagedWords > 0;
  }

  poll(handlers: Handlers): number {
    if (this.input.empty) return 0;
    const words = this.#take();
    const taken = this.#taken;
    const buffers = this.#buffers;
    this.counters.received.value += words >> 1;
    for (let at = 0; at < words; at += 2) {
      const place = taken[at + 1];
      handlers.receive(buffers.hold(taken[at], place & 0xffff, place >> 16), this);
    }
    return words >> 1;
  }

  send(sent: Packet): boolean {
    const packet = sent as PacketBuffer;
    if (!this.#buffers.retake(packet)) return false;
    const { length } = packet;
    if (
      length < SHORTEST_FRAME ||
      length > this.#longest ||
      (this.#stagedWords === 2 * STAGED && !this.#spill())
    ) {
      this.counters.sendDropped.value++;
      this.#buffers.release(packet.index);
      return false;
    }
    const at = this.#stagedWords;
    this.#staged[at] = packet.index | (this.#client << 24);
    this.#staged[at + 1] = (packet.offset - packet.start) | (length << 16);
    this.#stagedWords = at + 2;
    return true;
  }

  /** Moves staged frames to tap_out. True if there were any that could go. */
  publish(): boolean {
    const queue = this.#output;
    if (this.#stagedWords === 0 || !queue.tryLock(this.#client)) return false;
    const { slots } = queue;
    const staged = this.#staged;
    const head = queue.head[0];
    const room = SLOTS - ((head - queue.tail[0]) | 0);
    const words = Math.max(0, Math.min(this.#stagedWords, 2 * room));
    for (let at = 0; at < words; at++) slots[((head << 1) + at) & WORD_MASK] = staged[at];
    Atomics.store(queue.head, 0, head + (words >> 1));
    queue.unlock();
    if (words < this.#stagedWords) staged.copyWithin(0, words, this.#stagedWords);
    this.#stagedWords -= words;
    this.counters.sent.value += words >> 1;
    return words > 0;
  }

  /** Claims a batch. Its slots are the kernel's again once tail has moved, so they are copied. */
  #take(): number {
    const queue = this.input;
    if (!queue.tryLock(this.#client)) return 0;
    const { slots } = queue;
    const taken = this.#taken;
    const holder = this.#client << 24;
    const tail = queue.tail[0];
    const words = 2 * Math.max(0, Math.min(BATCH, (queue.head[0] - tail) | 0));
    for (let at = 0; at < words; at += 2) {
      const slot = ((tail << 1) + at) & WORD_MASK;
      const word = slots[slot];
      taken[at] = word;
      taken[at + 1] = slots[slot + 1];
      slots[slot] = (word & 0xffffff) | holder;
    }
    Atomics.store(queue.tail, 0, tail + (words >> 1));
    queue.unlock();
    return words;
  }

  #spill(): boolean {
    this.#buffers.moved = true;
    if (this.publish()) return true;
    this.#device.mbufPush();
    return this.publish();
  }
}
