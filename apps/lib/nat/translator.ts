/** Follows flows and translates their packets. Which flows, and into what, is up to a `Policy`. */

import { randomInt } from 'node:crypto';
import type { Counter, Net, Packet, Port } from '../api.ts';
import { IPV4_HEADER, Ipv4View } from '../headers/ipv4.ts';
import { TCP_HEADER, TcpField, TcpFlag, UDP_HEADER } from '../headers/transport.ts';
import { IPV4 } from '../headers/version.ts';
import { Protocol } from '../headers/view.ts';
import { inHeap, namedCounters } from '../ip/buffers.ts';
import { IP, IPV4_DESTINATION, IPV4_FRAGMENT, IPV4_PAYLOAD, IPV4_SOURCE, versionIn } from '../ip/datagram.ts';
import { FastPath, type Filter, type Ip, type Link } from '../ip/index.ts';
import { isIntact, quotedTuple, translateError } from './errors.ts';
import { Eviction } from './eviction.ts';
import { FlowTable, type Stage } from './flows.ts';
import type { Policy, Translation } from './policy.ts';
import { planTimeouts, type TranslatorSettings } from './timeouts.ts';
import { bytesOf, ICMP_QUERIES, readTuple, reverse, type Tuple, writeTuple } from './tuple.ts';

export { type Policy, planTimeouts, type Translation, type TranslatorSettings };

const TICK_MS = 1000;
/** Each flow's idleness is looked at once in this many ticks. */
const SWEEP_TICKS = 8;
/** For a source port that is changed only to tell two flows apart. */
const SPARE_PORTS = { first: 1024, end: 65_536, tries: 64 };
const STAGE_FLAGS = TcpFlag.fin | TcpFlag.syn | TcpFlag.rst;
const DROPS = ['filtered', 'malformed', 'table_full', 'conflict'] as const;

const ipv4 = new Ipv4View();

function finish(translation: Translation | undefined): void {
  if (!translation?.finish) return;
  translation.finish();
  translation.finish = undefined;
}

function forget(translation: Translation | undefined): void {
  finish(translation);
  translation?.release?.();
}

export class Translator implements Filter {
  declare private readonly fast: FastPath;
  declare private readonly flows: FlowTable;
  readonly #ip: Ip;
  readonly #policy: Policy;
  readonly #capacity: number;
  readonly #timeouts: Record<Stage, number>;
  /** By flow number. */
  readonly #translations: (Translation | undefined)[] = [undefined];
  readonly #dropped: Record<(typeof DROPS)[number], Counter>;
  readonly #count: Counter;
  readonly #eviction: Eviction;

  /** Becomes the filter of `ip`. */
  constructor(net: Net, ip: Ip, policy: Policy, settings: TranslatorSettings) {
    this.fast = new FastPath(ip);
    this.flows = new FlowTable(settings.maxFlows);
    this.#ip = ip;
    this.#policy = policy;
    this.#capacity = settings.maxFlows;
    this.#timeouts = planTimeouts(settings);
    this.#eviction = new Eviction(this.flows, this.#translations, policy.staleAfter);
    this.#dropped = namedCounters(net, 'nat_drop_', DROPS);
    this.#count = net.counter('nat_flows');
    ip.filter = this;
    net.every(TICK_MS, () => this.#tick());
  }

  /** The short way, for TCP and UDP in a known flow: see `FastPath`. False when the packet is untouched. */
  forward(packet: Packet, from: Port): boolean {
    const { fast, flows } = this;
    const { view, offset } = packet;
    const length = fast.usualLength(packet, from);
    if (length < IPV4_HEADER + UDP_HEADER) return false;
    // The fragment field without "don't fragment", and the protocol.
    const kind = view.getInt32(offset + IPV4_FRAGMENT, true) & 0xff00ff3f;
    const isTcp = kind === Protocol.tcp << 24;
    let flags = 0;
    if (isTcp) {
      if (length < IPV4_HEADER + TCP_HEADER) return false;
      flags = view.getUint8(offset + IPV4_PAYLOAD + TcpField.flags);
      if ((flags & STAGE_FLAGS) !== 0) return false;
    } else if (kind !== Protocol.udp << 24) return false;

    const source = view.getInt32(offset + IPV4_SOURCE, true);
    const destination = view.getInt32(offset + IPV4_DESTINATION, true);
    const ports = view.getInt32(offset + IPV4_PAYLOAD, true);
    const half = flows.match(source, destination, ports, (kind >> 24) | (from.index << 8));
    if (half === 0) return false;
    const hop = fast.nextHop(flows.newDestination(half));
    if (hop === undefined || length > hop.link.mtu) return false;
    flows.touch(half, flags);
    fast.relay(packet, hop, flows.rewrite(packet, half, isTcp));
    return true;
  }

  /** Ends the flows of an owner, but for established TCP connections, which may yet finish. */
  abandon(owner: object): void {
    for (const flow of this.#eviction.flowsOf(owner)) {
      if (this.flows.stage(flow) === 'established') finish(this.#translations[flow]);
      else forget(this.#remove(flow));
    }
  }

  arriving(part: Packet, from: Link): boolean {
    const ip = this.#ip;
    const isIpv4 = versionIn(part) === IPV4;
    // Only a datagram's first fragment has its ports, and it need not come first (RFC 4787, REQ-14).
    const packet = isIpv4 ? ip.reassembly.add(part, from.port.index) : part;
    if (!packet || (isIpv4 && this.#translate(packet, from))) return true;
    if (ip.isForUs(packet, from) || this.#policy.passes(packet, from)) ip.dispatch(packet, from);
    else this.#ip.buffers.discard(packet, this.#dropped.filtered);
    return true;
  }

  /** The appliance's own error about a packet that it has translated must quote what the sender sent. */
  leaving(packet: Packet): boolean {
    const quoted = versionIn(packet) === IPV4 && quotedTuple(packet);
    const half = quoted ? this.#rivalOf(quoted) : 0;
    if (quoted && half !== 0) translateError(packet, quoted, this.flows.translated(half));
    return false;
  }

  /** False when the packet is untouched. */
  #translate(packet: Packet, from: Link): boolean {
    const tuple = readTuple(packet, IP);
    if (!tuple) return this.#passError(packet, from);
    const { payload, payloadLength } = ipv4.place(packet, IP);
    const isTcp = tuple.protocol === Protocol.tcp;
    if (isTcp && payloadLength < TCP_HEADER) return this.#ip.buffers.discard(packet, this.#dropped.malformed);
    const flags = isTcp ? packet.u8(payload + TcpField.flags) : 0;

    const { flows } = this;
    let half = flows.find(tuple, from.port.index);
    const handshake = flags & (TcpFlag.syn | TcpFlag.ack);
    const starts = handshake === TcpFlag.syn;
    const earlier = half !== 0 && starts && this.#isOver(half) ? this.#remove(flows.flowOf(half)) : undefined;
    if (half === 0 || earlier) {
      const opens =
        tuple.protocol === Protocol.icmp ? ICMP_QUERIES.includes(packet.u8(payload)) : !(flags & TcpFlag.rst);
      const opened = opens ? this.#open(tuple, from) : undefined;
      // Only now, so that the new connection still finds the mapping that the earlier one held.
      forget(earlier);
      if (opened === undefined) return false;
      if (typeof opened !== 'number') return this.#refuse(packet, from, opened);
      half = opened;
    }

    if (!this.#ip.spendHop(packet, from)) return true;
    if (handshake === (TcpFlag.syn | TcpFlag.ack)) flows.reopen(half);
    flows.touch(half, flags);
    const flow = flows.flowOf(half);
    if (flows.stage(flow) === 'closed') {
      finish(this.#translations[flow]);
      this.#eviction.closed(flow);
    }
    const translated = flows.translated(half);
    // Two hosts may use the same identification, and now share an address (RFC 7857, section 10).
    if (inHeap(packet) || packet.length - IP > (this.#linkTowards(translated.destination)?.mtu ?? 0)) {
      if (!ipv4.place(packet, IP).dontFragment) ipv4.id = this.#ip.nextId();
      ipv4.updateChecksum();
    }
    writeTuple(packet, IP, tuple, translated);
    this.#ip.forward(packet, from);
    return true;
  }

  /** Whether a SYN that matches this half begins a flow of its own. */
  #isOver(half: number): boolean {
    const flow = this.flows.flowOf(half);
    return this.flows.stage(flow) === 'closed' || this.#translations[flow]?.failed?.() === true;
  }

  /** The new flow's half, or the counter of why there is none. */
  #open(tuple: Tuple, from: Link): number | Counter | undefined {
    const translation = this.#policy.open(tuple, from, this.#reclaim);
    if (!translation || 'value' in translation) return translation;
    const { flows } = this;
    const to = this.#linkTowards(translation.tuple.destination);
    const translated = this.#distinct(translation.tuple, translation.tuple.source === tuple.source);
    if (!to || !translated || (flows.size >= this.#capacity && !this.#reclaim(flows))) {
      forget(translation);
      if (!to) return this.#ip.buffers.dropped.no_route;
      return translated ? this.#dropped.table_full : this.#dropped.conflict;
    }
    const half = flows.add(tuple, from.port.index, translated, to.port.index);
    this.#translations[flows.flowOf(half)] = translation;
    this.#eviction.add(flows.flowOf(half));
    this.#count.value = flows.size;
    return half;
  }

  /** The half that would take the answers to a packet which leaves with this tuple, or 0. */
  #rivalOf(leaving: Tuple): number {
    const to = this.#linkTowards(leaving.destination);
    return to ? this.flows.find(reverse(leaving), to.port.index) : 0;
  }

  /** A tuple whose answers look like no other flow's. A closed rival yields, and else the source port does. */
  #distinct(wanted: Tuple, mayChangePort: boolean): Tuple | undefined {
    const rival = this.#rivalOf(wanted);
    if (rival === 0) return wanted;
    if (this.flows.stage(this.flows.flowOf(rival)) === 'closed') {
      forget(this.#remove(this.flows.flowOf(rival)));
      return wanted;
    }
    for (let tries = 0; mayChangePort && tries < SPARE_PORTS.tries; tries++) {
      const other = { ...wanted, sourcePort: randomInt(SPARE_PORTS.first, SPARE_PORTS.end) };
      if (this.#rivalOf(other) === 0) return other;
    }
    return undefined;
  }

  #refuse(packet: Packet, from: Link, reason: Counter): true {
    if (reason !== this.#dropped.filtered) this.#policy.refused?.(packet, from);
    return this.#ip.buffers.discard(packet, reason);
  }

  /** Passes on an ICMP error about a known flow, which it neither refreshes nor ends (RFC 5508, section 4). */
  #passError(packet: Packet, from: Link): boolean {
    const quoted = quotedTuple(packet);
    const half = quoted ? this.flows.find(reverse(quoted), from.port.index) : 0;
    if (!quoted || half === 0) return false;
    if (!isIntact(packet)) return this.#ip.buffers.discard(packet, this.#dropped.malformed);
    if (!this.#ip.spendHop(packet, from)) return true;
    translateError(packet, quoted, this.flows.translated(half));
    this.#ip.forward(packet, from);
    return true;
  }

  #linkTowards(address: number): Link | undefined {
    return this.#ip.linkTowards(bytesOf(address));
  }

  readonly #reclaim = (group: object): boolean => {
    const flow = this.#eviction.choose(group);
    if (flow !== undefined) forget(this.#remove(flow));
    return flow !== undefined;
  };

  /** The caller must `forget` the result. */
  #remove(flow: number): Translation | undefined {
    const translation = this.#translations[flow];
    this.#eviction.remove(flow);
    this.flows.remove(flow);
    this.#translations[flow] = undefined;
    this.#count.value = this.flows.size;
    return translation;
  }

  #tick(): void {
    const { flows } = this;
    flows.clock++;
    for (let flow = 1 + (flows.clock % SWEEP_TICKS); flow < flows.extent; flow += SWEEP_TICKS) {
      const stage = flows.stage(flow);
      if (stage && flows.idle(flow) > this.#timeouts[stage]) forget(this.#remove(flow));
    }
  }
}
