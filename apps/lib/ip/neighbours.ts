/** The neighbour cache of ARP and IPv6 alike, after RFC 4861 section 7.3. */
import type { Net, Packet } from '../api.ts';
import { mix, SEED } from '../classify/hash.ts';
import type { Buffers } from './buffers.ts';
import type { Link } from './link.ts';
import { sameBytes } from './scope.ts';

const MAX_NEIGHBOURS = 4096;
/** A scan of a large network must leave room for neighbours that exist. */
const MAX_UNRESOLVED = 512;
/** Enough for the fragments of the largest datagram. */
const MAX_WAITING_EACH = 64;
const MAX_WAITING = 256;
const MAX_PROBES = 3;
/** In ticks. */
const REACHABLE = 30;
const FORGOTTEN = 300;
const TICK_MS = 1000;

export class Neighbour {
  declare readonly link: Link;
  declare readonly address: Uint8Array;
  /** An Ethernet header's two addresses, as three little-endian words. */
  word0 = 0;
  word1 = 0;
  word2 = 0;
  /** Whether anything was sent to it since it was last heard. */
  used = false;
  mac: Uint8Array | undefined;
  fixed = false;
  /** Ticks since it was last heard. */
  age = 0;
  probes = 0;
  readonly waiting: Packet[] = [];

  constructor(link: Link, address: Uint8Array) {
    this.link = link;
    this.address = address;
  }

  setMac(mac: Uint8Array): this {
    const header = Buffer.concat([mac, this.link.port.mac]);
    this.mac = Uint8Array.from(mac);
    this.word0 = header.readInt32LE(0);
    this.word1 = header.readInt32LE(4);
    this.word2 = header.readInt32LE(8);
    return this;
  }

  /** Sends a frame that is in a port's buffer. The neighbour's MAC address must be known. */
  transmit(packet: Packet): boolean {
    const { view, offset } = packet;
    view.setInt32(offset, this.word0, true);
    view.setInt32(offset + 4, this.word1, true);
    view.setInt32(offset + 8, this.word2, true);
    this.used = true;
    return this.link.port.send(packet);
  }
}

export interface NeighbourEvents {
  /** Ask for its MAC address. */
  solicit(neighbour: Neighbour): void;
  /** It never answered. The packet is still the cache's. */
  unreachable(packet: Packet): void;
}

function hashOf(bytes: Uint8Array, at = 0, size = bytes.length): number {
  let hash = SEED;
  for (let byte = at; byte < at + size; byte += 2) hash = mix(hash, (bytes[byte] << 8) | bytes[byte + 1]);
  return hash & (MAX_NEIGHBOURS - 1);
}

export class Neighbours {
  /** Called when a neighbour that was known is removed. */
  onForget: (neighbour: Neighbour) => void = () => {};
  readonly #all = new Set<Neighbour>();
  readonly #buckets: (readonly Neighbour[])[] = Array(MAX_NEIGHBOURS).fill([]);
  readonly #buffers: Buffers;
  readonly #events: NeighbourEvents;
  #unresolved = 0;
  #waiting = 0;

  constructor(net: Net, buffers: Buffers, events: NeighbourEvents) {
    this.#buffers = buffers;
    this.#events = events;
    const count = net.counter('ip_neighbours');
    net.every(TICK_MS, () => {
      for (const neighbour of [...this.#all]) if (!neighbour.fixed) this.#tick(neighbour);
      count.value = this.#all.size;
    });
  }

  find(link: Link, bytes: Uint8Array, at = 0, size = bytes.length): Neighbour | undefined {
    for (const neighbour of this.#buckets[hashOf(bytes, at, size)]) {
      if (neighbour.link === link && sameBytes(neighbour.address, bytes, at, size)) return neighbour;
    }
    return undefined;
  }

  /** Sets a neighbour that is never asked or forgotten. */
  fix(link: Link, address: Uint8Array, mac: Uint8Array): void {
    this.#add(link, address).setMac(mac).fixed = true;
  }

  /** Sends a frame to the neighbour at `bytes[at]`, or keeps it until that has answered. */
  send(packet: Packet, link: Link, bytes: Uint8Array, at: number, size: number): boolean {
    const neighbour = this.find(link, bytes, at, size) ?? this.#ask(link, bytes.subarray(at, at + size));
    if (neighbour?.mac) return neighbour.transmit(packet);
    if (!neighbour || neighbour.waiting.length >= MAX_WAITING_EACH || this.#waiting >= MAX_WAITING) {
      return this.#buffers.drop(packet, neighbour ? 'no_neighbour' : 'neighbours_full');
    }
    neighbour.waiting.push(packet);
    this.#waiting++;
    return true;
  }

  /** A neighbour gave its MAC address. One that is not in the cache is added only if it `asked` for ours. */
  heard(link: Link, address: Uint8Array, mac: Uint8Array, asked: boolean): void {
    let neighbour = this.find(link, address);
    if (neighbour?.fixed || (mac[0] & 1) !== 0) return;
    if (neighbour && !neighbour.mac) this.#unresolved--;
    // What was not asked for fills only half the cache.
    if (!neighbour && asked && this.#all.size < MAX_NEIGHBOURS / 2) neighbour = this.#add(link, address);
    if (!neighbour) return;
    neighbour.setMac(mac);
    neighbour.age = 0;
    neighbour.probes = 0;
    neighbour.used = false;
    for (const packet of this.#takeWaiting(neighbour)) neighbour.transmit(packet);
  }

  #add(link: Link, address: Uint8Array): Neighbour {
    const neighbour = new Neighbour(link, Uint8Array.from(address));
    const hash = hashOf(address);
    this.#buckets[hash] = [...this.#buckets[hash], neighbour];
    this.#all.add(neighbour);
    return neighbour;
  }

  #ask(link: Link, address: Uint8Array): Neighbour | undefined {
    if (this.#all.size >= MAX_NEIGHBOURS || this.#unresolved >= MAX_UNRESOLVED) return undefined;
    const neighbour = this.#add(link, address);
    this.#unresolved++;
    this.#events.solicit(neighbour);
    neighbour.probes = 1;
    return neighbour;
  }

  #takeWaiting(neighbour: Neighbour): Packet[] {
    this.#waiting -= neighbour.waiting.length;
    return neighbour.waiting.splice(0);
  }

  #tick(neighbour: Neighbour): void {
    neighbour.age++;
    const doubted = !neighbour.mac || (neighbour.used && neighbour.age >= REACHABLE);
    if (doubted && neighbour.probes < MAX_PROBES) {
      this.#events.solicit(neighbour);
      neighbour.probes++;
    } else if (doubted || neighbour.age >= FORGOTTEN) this.#forget(neighbour);
  }

  #forget(neighbour: Neighbour): void {
    const hash = hashOf(neighbour.address);
    this.#buckets[hash] = this.#buckets[hash].filter((other) => other !== neighbour);
    this.#all.delete(neighbour);
    if (neighbour.mac) this.onForget(neighbour);
    else this.#unresolved--;
    for (const packet of this.#takeWaiting(neighbour)) {
      this.#events.unreachable(packet);
      this.#buffers.drop(packet, 'no_neighbour');
    }
  }
}
