/**
 * The flows that are being translated. A flow is two halves, one for each direction, and a half is
 * named by its place in `words`; 0 is none. Addresses and ports are kept as they lie in a packet,
 * read as little-endian words.
 */

import type { Packet } from '../api.ts';
import { SEED, slotsFor } from '../classify/hash.ts';
import { TcpField, TcpFlag, UdpField } from '../headers/transport.ts';
import { Protocol } from '../headers/view.ts';
import { IPV4_DESTINATION, IPV4_PAYLOAD, IPV4_SOURCE } from '../ip/datagram.ts';
import { reverse, type Tuple } from './tuple.ts';

// The words of a half, which fills one cache line. The first four are what an arriving packet has.
const SOURCE = 0;
const DESTINATION = 1;
const PORTS = 2;
/** The protocol, and above it the index of the port that the packet arrives by. 0 in an unused half. */
const TAG = 3;
const NEXT = 4;
const NEW_SOURCE = 5;
const NEW_DESTINATION = 6;
const NEW_PORTS = 7;
/** What translation adds to the IP header's checksum, and to that of TCP or UDP. */
const IP_CHANGE = 8;
const PAYLOAD_CHANGE = 9;
/** `clock` at the last packet. */
const SEEN = 10;
/** The TCP flags of the last packet, and any ACK or FIN before it. */
const FLAGS = 11;
const PACKETS = 12;
const HALF = 16;
const FLOW = 2 * HALF;

const LASTING_FLAGS = TcpFlag.ack | TcpFlag.fin;

export type Stage = 'udp' | 'icmp' | 'opening' | 'established' | 'closed';

function swap(word: number): number {
  return (word << 24) | ((word & 0xff00) << 8) | ((word >>> 8) & 0xff00) | (word >>> 24);
}

/** The addresses and the ports. */
function wordsOf({ source, destination, sourcePort, destinationPort }: Tuple): [number, number, number] {
  return [swap(source), swap(destination), swap((sourcePort << 16) | destinationPort)];
}

function checksumChange(before: number[], after: number[]): number {
  const sum = (words: number[]): number => words.reduce((total, word) => total + (word >>> 0), 0) % 0xffff;
  return (sum(before) + 0xffff - sum(after)) % 0xffff;
}

export class FlowTable {
  size = 0;
  /** Seconds. The table's owner moves it on. */
  clock = 0;
  /** One more than the highest flow number that was ever used. Flows count from 1. */
  extent = 1;
  declare private readonly words: Int32Array;
  declare private readonly heads: Int32Array;
  declare private readonly seed: number;
  declare private readonly shift: number;
  private readonly unused: number[] = [];

  constructor(capacity: number) {
    this.words = new Int32Array((capacity + 1) * FLOW);
    this.heads = new Int32Array(slotsFor(capacity));
    this.seed = SEED;
    this.shift = Math.clz32(this.heads.length) + 1;
  }

  /** The half for a packet with these words. */
  match(source: number, destination: number, ports: number, tag: number): number {
    const { words } = this;
    let half = this.heads[this.bucket(source, destination, ports)];
    while (half !== 0) {
      const addresses = (words[half + SOURCE] ^ source) | (words[half + DESTINATION] ^ destination);
      if ((addresses | (words[half + PORTS] ^ ports) | (words[half + TAG] ^ tag)) === 0) break;
      half = words[half + NEXT];
    }
    return half;
  }

  find(tuple: Tuple, port: number): number {
    return this.match(...wordsOf(tuple), tuple.protocol | (port << 8));
  }

  /** Where a half's packets go, as a little-endian word. */
  newDestination(half: number): number {
    return this.words[half + NEW_DESTINATION];
  }

  /**
   * Translates a whole TCP or UDP datagram whose IP header has no options. Returns what that header's
   * checksum still needs added.
   */
  rewrite({ view, offset }: Packet, half: number, isTcp: boolean): number {
    const { words } = this;
    view.setInt32(offset + IPV4_SOURCE, words[half + NEW_SOURCE], true);
    view.setInt32(offset + IPV4_DESTINATION, words[half + NEW_DESTINATION], true);
    view.setInt32(offset + IPV4_PAYLOAD, words[half + NEW_PORTS], true);
    const field = offset + IPV4_PAYLOAD + (isTcp ? TcpField.checksum : UdpField.checksum);
    const old = view.getUint16(field, true);
    if (isTcp || old !== 0) {
      const sum = old + words[half + PAYLOAD_CHANGE];
      const folded = (sum & 0xffff) + (sum >>> 16);
      view.setUint16(field, isTcp && folded === 0xffff ? 0 : folded, true);
    }
    return words[half + IP_CHANGE];
  }

  /** Notes a packet, with its TCP flags or 0. */
  touch(half: number, flags: number): void {
    const { words } = this;
    words[half + SEEN] = this.clock;
    words[half + PACKETS]++;
    words[half + FLAGS] = (words[half + FLAGS] & LASTING_FLAGS) | flags;
  }

  /** Notes that a half has accepted a SYN. Any FIN before that was of an earlier connection. */
  reopen(half: number): void {
    const { words } = this;
    const other = half ^ HALF;
    if (!(words[other + FLAGS] & TcpFlag.syn)) return;
    words[half + FLAGS] &= ~TcpFlag.fin;
    words[other + FLAGS] &= ~TcpFlag.fin;
  }

  /** How many packets have come from the end that began a flow. */
  requests(flow: number): number {
    return this.words[flow * FLOW + PACKETS] >>> 0;
  }

  replies(flow: number): number {
    return this.words[flow * FLOW + HALF + PACKETS] >>> 0;
  }

  /** The port that a flow's first packet was sent to. */
  servicePort(flow: number): number {
    return swap(this.words[flow * FLOW + PORTS]) & 0xffff;
  }

  /** What a half's packets become. */
  translated(half: number): Tuple {
    const { words } = this;
    const ports = swap(words[half + NEW_PORTS]);
    return {
      protocol: words[half + TAG] & 0xff,
      source: swap(words[half + NEW_SOURCE]) >>> 0,
      sourcePort: ports >>> 16,
      destination: swap(words[half + NEW_DESTINATION]) >>> 0,
      destinationPort: ports & 0xffff,
    };
  }

  /** Returns the half of `tuple`. The table must not be full, and neither direction in it already. */
  add(tuple: Tuple, port: number, translated: Tuple, replyPort: number): number {
    const half = (this.unused.pop() ?? this.extent++) * FLOW;
    this.link(half, tuple, port, translated);
    this.link(half + HALF, reverse(translated), replyPort, reverse(tuple));
    this.size++;
    return half;
  }

  flowOf(half: number): number {
    return Math.floor(half / FLOW);
  }

  remove(flow: number): void {
    this.unlink(flow * FLOW);
    this.unlink(flow * FLOW + HALF);
    this.unused.push(flow);
    this.size--;
  }

  /** Seconds since the last packet either way. */
  idle(flow: number): number {
    const { words } = this;
    return this.clock - Math.max(words[flow * FLOW + SEEN], words[flow * FLOW + HALF + SEEN]);
  }

  /** Undefined for a flow that is not in use. A reset counts only until its sender's next packet. */
  stage(flow: number): Stage | undefined {
    const { words } = this;
    const protocol = words[flow * FLOW + TAG] & 0xff;
    if (protocol === 0) return undefined;
    if (protocol !== Protocol.tcp) return protocol === Protocol.udp ? 'udp' : 'icmp';
    const one = words[flow * FLOW + FLAGS];
    const other = words[flow * FLOW + HALF + FLAGS];
    if ((one | other) & TcpFlag.rst || one & other & TcpFlag.fin) return 'closed';
    return one & other & TcpFlag.ack ? 'established' : 'opening';
  }

  /** Shorter than `mix` three times over. The multipliers are the same. */
  private bucket(source: number, destination: number, ports: number): number {
    let hash = Math.imul(source ^ this.seed, 0x85ebca6b);
    hash = Math.imul(hash ^ (hash >>> 15) ^ destination, 0xc2b2ae35);
    return Math.imul(hash ^ (hash >>> 15) ^ ports, 0x85ebca6b) >>> this.shift;
  }

  private link(half: number, tuple: Tuple, port: number, translated: Tuple): void {
    const { words, heads } = this;
    const before = wordsOf(tuple);
    const after = wordsOf(translated);
    const bucket = this.bucket(...before);
    words.set(before, half + SOURCE);
    words.set(after, half + NEW_SOURCE);
    words[half + TAG] = tuple.protocol | (port << 8);
    words[half + NEXT] = heads[bucket];
    words[half + IP_CHANGE] = checksumChange(before.slice(0, 2), after.slice(0, 2));
    words[half + PAYLOAD_CHANGE] = checksumChange(before, after);
    words[half + SEEN] = this.clock;
    words[half + FLAGS] = 0;
    words[half + PACKETS] = 0;
    heads[bucket] = half;
  }

  private unlink(half: number): void {
    const { words, heads } = this;
    const bucket = this.bucket(words[half + SOURCE], words[half + DESTINATION], words[half + PORTS]);
    let before = heads[bucket];
    if (before === half) heads[bucket] = words[half + NEXT];
    else {
      while (words[before + NEXT] !== half) before = words[before + NEXT];
      words[before + NEXT] = words[half + NEXT];
    }
    words[half + TAG] = 0;
  }
}
