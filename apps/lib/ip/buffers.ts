import type { Counter, Net, Packet } from '../api.ts';
import { PacketBuffer, packetMemory } from '../runtime/packet.ts';
import { IP } from './datagram.ts';

/** Each reason has the counter `ip_drop_<reason>`. */
const DROPS = [
  'not_for_us',
  'not_ip',
  'malformed',
  'bad_address',
  'source_routed',
  'no_route',
  'ttl',
  'too_big',
  'no_neighbour',
  'neighbours_full',
  'no_protocol',
  'no_buffer',
  'bad_fragment',
  'reassembly_full',
  'reassembly_timeout',
  'icmp_limit',
] as const;

export type Drop = (typeof DROPS)[number];

export function namedCounters<Name extends string>(
  net: Net,
  prefix: string,
  names: readonly Name[],
): Record<Name, Counter> {
  return Object.fromEntries(names.map((name) => [name, net.counter(prefix + name)])) as Record<Name, Counter>;
}

const IN_HEAP = -1;
/** Room for a header or trailer that is added later. */
const SLACK = 256;

/** A packet in ordinary memory, which can be of any length. It is copied when it is sent. */
export function heapPacket(length: number): Packet {
  const memory = Buffer.allocUnsafe(length + 2 * SLACK);
  const shared = packetMemory(memory.buffer, memory.byteOffset, memory.length);
  return new PacketBuffer(shared, IN_HEAP, 0, memory.length).hold(SLACK, length);
}

export function inHeap(packet: Packet): boolean {
  return (packet as PacketBuffer).index === IN_HEAP;
}

export function copyBytes(from: Packet, start: number, end: number, to: Packet, at: number): void {
  from.bytes.copy(to.bytes, to.offset + at, from.offset + start, from.offset + end);
}

/** Makes and ends packets of both kinds: the ports' buffers, and those in the heap. */
export class Buffers {
  readonly dropped: Record<Drop, Counter>;
  readonly #net: Net;
  readonly #longest: number;

  constructor(net: Net) {
    this.#net = net;
    this.#longest = IP + Math.min(...net.ports.map(({ mtu }) => mtu));
    this.dropped = namedCounters(net, 'ip_drop_', DROPS);
  }

  make(length: number): Packet {
    return (length <= this.#longest && this.#net.alloc(length)) || heapPacket(length);
  }

  /** A packet of these parts, after `gap` bytes that are left to the caller. */
  join(parts: readonly Uint8Array[], gap = 0, make = (length: number) => this.make(length)): Packet {
    const packet = make(parts.reduce((sum, part) => sum + part.length, gap));
    let at = packet.offset + gap;
    for (const part of parts) {
      packet.bytes.set(part, at);
      at += part.length;
    }
    return packet;
  }

  release(packet: Packet): void {
    if (!inHeap(packet)) this.#net.free(packet);
  }

  /** False, as the stack answers about a packet that went no further. */
  drop(packet: Packet, reason: Drop): false {
    this.discard(packet, this.dropped[reason]);
    return false;
  }

  /** Ends a packet and counts it. True, as a `Filter` answers when it has taken one. */
  discard(packet: Packet, counter: Counter): true {
    counter.value++;
    this.release(packet);
    return true;
  }

  /** The same frame in a buffer that a port can send, or undefined when none is free. */
  sendable(packet: Packet): Packet | undefined {
    if (!inHeap(packet)) return packet;
    const copy = this.#net.alloc(packet.length);
    if (copy) copyBytes(packet, 0, packet.length, copy, 0);
    else this.dropped.no_buffer.value++;
    return copy;
  }
}
