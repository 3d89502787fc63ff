/** Follows flows and translates their packets. Which flows, and into what, is up to a `Policy`. */

import type { Counter, Net, Packet, Port } from '../api.ts';
import { IPV4_HEADER, Ipv4View } from '../headers/ipv4.ts';
import { IcmpView, TCP_HEADER, TcpField, TcpFlag, UDP_HEADER } from '../headers/transport.ts';
import { IPV4 } from '../headers/version.ts';
import { Protocol } from '../headers/view.ts';
import { inHeap, namedCounters } from '../ip/buffers.ts';
import { IP, IPV4_DESTINATION, IPV4_FRAGMENT, IPV4_PAYLOAD, IPV4_SOURCE, versionIn } from '../ip/datagram.ts';
import { ECHO_REQUEST, quoteIn } from '../ip/icmp.ts';
import { FastPath, type Filter, type Ip, type Link } from '../ip/index.ts';
import { refuse } from '../ip/settings.ts';
import { parseDuration } from '../units.ts';
import { FlowTable, type Stage } from './flows.ts';
import { bytesOf, readTuple, reverse, type Tuple, writeTuple } from './tuple.ts';

export interface TranslatorSettings {
  maxFlows: number;
  timeouts: { udp: string; icmp: string; tcp: string; tcpTransitory: string };
}

export interface Translation {
  /** What the flow's first packet becomes. */
  tuple: Tuple;
  /** What `Translator.abandon` knows the flow by. */
  owner?: object;
  /** Called once, when a TCP connection has closed or else when the flow is forgotten. */
  finish?(): void;
  /** Called once, when the flow is forgotten. */
  release?(): void;
}

export interface Policy {
  /** Decides on a packet of no known flow. Undefined leaves it to `passes`; a counter drops it. */
  open(tuple: Tuple, from: Link): Translation | Counter | undefined;
  /** Whether a datagram that is not translated, and not for the appliance, may be routed as it is. */
  passes(packet: Packet, from: Link): boolean;
}

/** The least that RFC 4787 (REQ-5), RFC 5508 (REQ-2) and RFC 5382 (REQ-5) allow. */
const SHORTEST_TIMEOUTS = { udp: '2m', icmp: '60s', tcp: '124m', tcpTransitory: '4m' };
const TICK_MS = 1000;
/** Each flow's idleness is looked at once in this many ticks. */
const SWEEP_TICKS = 8;
/** How many flows a full table looks through for one that it can spare. */
const RECLAIM_TRIES = 64;
const STAGE_FLAGS = TcpFlag.fin | TcpFlag.syn | TcpFlag.rst;
const DROPS = ['filtered', 'malformed', 'table_full', 'conflict'] as const;

const ipv4 = new Ipv4View();
const icmp = new IcmpView();

function finish(translation: Translation | undefined): void {
  if (!translation?.finish) return;
  translation.finish();
  translation.finish = undefined;
}

function forget(translation: Translation | undefined): void {
  finish(translation);
  translation?.release?.();
}

/** Seconds by stage. Throws a `SettingsError`. */
export function planTimeouts({ timeouts }: TranslatorSettings): Record<Stage, number> {
  const seconds = (name: keyof typeof timeouts): number => {
    const least = SHORTEST_TIMEOUTS[name];
    if (parseDuration(timeouts[name]) >= parseDuration(least)) return parseDuration(timeouts[name]) / TICK_MS;
    refuse(['timeouts', name], `programs count on at least ${least}`);
  };
  const transitory = seconds('tcpTransitory');
  return {
    udp: seconds('udp'),
    icmp: seconds('icmp'),
    opening: transitory,
    established: seconds('tcp'),
    closed: transitory,
  };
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
  #reclaimed = 0;

  /** Becomes the filter of `ip`. */
  constructor(net: Net, ip: Ip, policy: Policy, settings: TranslatorSettings) {
    this.fast = new FastPath(ip);
    this.flows = new FlowTable(settings.maxFlows);
    this.#ip = ip;
    this.#policy = policy;
    this.#capacity = settings.maxFlows;
    this.#timeouts = planTimeouts(settings);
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
    for (const [flow, translation] of this.#translations.entries()) {
      if (translation?.owner === owner && this.flows.stage(flow) !== 'established') this.#remove(flow);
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
    const quoted = versionIn(packet) === IPV4 && this.#quotedTuple(packet);
    const link = quoted && this.#linkTowards(quoted.destination);
    const half = link ? this.flows.find(reverse(quoted), link.port.index) : 0;
    if (quoted && half !== 0) this.#translateError(packet, quoted, half);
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
    const starts = (flags & (TcpFlag.syn | TcpFlag.ack)) === TcpFlag.syn;
    if (half !== 0 && starts && flows.stage(flows.flowOf(half)) === 'closed') {
      this.#remove(flows.flowOf(half));
      half = 0;
    }
    if (half === 0) {
      const opens =
        tuple.protocol === Protocol.icmp ? packet.u8(payload) === ECHO_REQUEST : !(flags & TcpFlag.rst);
      const opened = opens ? this.#open(tuple, from) : undefined;
      if (opened === undefined) return false;
      if (typeof opened !== 'number') return this.#ip.buffers.discard(packet, opened);
      half = opened;
    }

    if (!this.#ip.spendHop(packet, from)) return true;
    flows.touch(half, flags);
    if (flows.stage(flows.flowOf(half)) === 'closed') finish(this.#translations[flows.flowOf(half)]);
    // Two hosts may use the same identification, and now share an address (RFC 7857, section 10).
    if (inHeap(packet)) {
      ipv4.place(packet, IP).id = this.#ip.nextId();
      ipv4.updateChecksum();
    }
    writeTuple(packet, IP, tuple, flows.translated(half));
    this.#ip.forward(packet, from);
    return true;
  }

  /** The new flow's half, or the counter of why there is none. */
  #open(tuple: Tuple, from: Link): number | Counter | undefined {
    const translation = this.#policy.open(tuple, from);
    if (!translation || 'value' in translation) return translation;
    const { flows } = this;
    const to = this.#linkTowards(translation.tuple.destination);
    let refusal = this.#ip.buffers.dropped.no_route;
    if (to && flows.find(reverse(translation.tuple), to.port.index) !== 0) refusal = this.#dropped.conflict;
    else if (to && flows.size >= this.#capacity && !this.#reclaim()) refusal = this.#dropped.table_full;
    else if (to) {
      const half = flows.add(tuple, from.port.index, translation.tuple, to.port.index);
      this.#translations[flows.flowOf(half)] = translation;
      this.#count.value = flows.size;
      return half;
    }
    forget(translation);
    return refusal;
  }

  /** Passes on an ICMP error about a known flow, which it neither refreshes nor ends (RFC 5508, section 4). */
  #passError(packet: Packet, from: Link): boolean {
    const quoted = this.#quotedTuple(packet);
    const half = quoted ? this.flows.find(reverse(quoted), from.port.index) : 0;
    if (!quoted || half === 0) return false;
    const intact = icmp.place(packet, ipv4.place(packet, IP).payload).checksumValid(ipv4);
    if (!intact || !ipv4.place(packet, icmp.payload).checksumValid()) {
      return this.#ip.buffers.discard(packet, this.#dropped.malformed);
    }
    if (!this.#ip.spendHop(packet, from)) return true;
    this.#translateError(packet, quoted, half);
    this.#ip.forward(packet, from);
    return true;
  }

  /** Undefined unless the packet is an ICMP error to the source of what it quotes. */
  #quotedTuple(packet: Packet): Tuple | undefined {
    const at = quoteIn(packet);
    const quoted = at === undefined ? undefined : readTuple(packet, at);
    return quoted?.source === ipv4.place(packet, IP).destination ? quoted : undefined;
  }

  /** `half` is the direction in which the error travels. */
  #translateError(packet: Packet, quoted: Tuple, half: number): void {
    const translated = this.flows.translated(half);
    icmp.place(packet, ipv4.place(packet, IP).payload);
    writeTuple(packet, icmp.payload, quoted, reverse(translated));
    // A router on the hidden side is hidden too.
    if (translated.source !== quoted.destination) ipv4.source = translated.source;
    ipv4.destination = translated.destination;
    ipv4.updateChecksum();
    icmp.updateChecksum(ipv4);
  }

  #linkTowards(address: number): Link | undefined {
    return this.#ip.linkTowards(bytesOf(address));
  }

  /** Ends a TCP flow that is closed, or that has been opening for a while, before its time. */
  #reclaim(): boolean {
    const { flows } = this;
    for (let tries = 0; tries < RECLAIM_TRIES; tries++) {
      this.#reclaimed = (this.#reclaimed % this.#capacity) + 1;
      const stage = flows.stage(this.#reclaimed);
      if (stage === 'closed' || (stage === 'opening' && flows.idle(this.#reclaimed) > 1)) {
        this.#remove(this.#reclaimed);
        return true;
      }
    }
    return false;
  }

  #remove(flow: number): void {
    this.flows.remove(flow);
    forget(this.#translations[flow]);
    this.#translations[flow] = undefined;
    this.#count.value = this.flows.size;
  }

  #tick(): void {
    const { flows } = this;
    flows.clock++;
    for (let flow = 1 + (flows.clock % SWEEP_TICKS); flow < flows.extent; flow += SWEEP_TICKS) {
      const stage = flows.stage(flow);
      if (stage && flows.idle(flow) > this.#timeouts[stage]) this.#remove(flow);
    }
  }
}
