/** Echo and errors: RFC 792, RFC 1812 section 4.3 and RFC 4443. Path MTUs: RFC 1191 and RFC 8201. */
import { SECOND } from '../alarm.ts';
import type { Counter, Net, Packet } from '../api.ts';
import { MIN_IPV6_MTU } from '../headers/ipv6.ts';
import { ICMP_HEADER, IcmpField, IcmpView } from '../headers/transport.ts';
import { IPV4, IPV6, type IpVersion, versionOf } from '../headers/version.ts';
import { TokenBucket } from '../qos/bucket.ts';
import {
  addressesOf,
  type Datagram,
  type IcmpReport,
  IP,
  icmpHeader,
  payloadChecksum,
  readHeader,
  versionIn,
} from './datagram.ts';
import { ADVERTISEMENT, type Discovery, SOLICITATION } from './discovery.ts';
import type { Link } from './link.ts';
import { isUnicast } from './scope.ts';
import type { Stack } from './stack.ts';

/** The type and code in each version of IP. */
const ERRORS = {
  noRoute: { 4: [3, 0], 6: [1, 0] },
  noHost: { 4: [3, 1], 6: [1, 3] },
  noProtocol: { 4: [3, 2], 6: [4, 1] },
  noPort: { 4: [3, 3], 6: [1, 4] },
  tooBig: { 4: [3, 4], 6: [2, 0] },
  prohibited: { 4: [3, 13], 6: [1, 1] },
  beyondScope: { 4: [3, 0], 6: [1, 2] },
  ttl: { 4: [11, 0], 6: [3, 0] },
  reassembly: { 4: [11, 1], 6: [3, 1] },
} as const;

export type IcmpError = keyof typeof ERRORS;

export const ECHO_REQUEST = 8;
export const ECHO_REPLY = 0;
const BY_VERSION = {
  // As in Linux, a forged report can make packets no smaller than 552 bytes.
  4: { request: ECHO_REQUEST, reply: ECHO_REPLY, longestError: 576, minPathMtu: 552 },
  6: { request: 128, reply: 129, longestError: MIN_IPV6_MTU, minPathMtu: MIN_IPV6_MTU },
};
/** Unreachable, source quench, redirect, time exceeded and parameter problem. */
const IPV4_ERROR_TYPES = [3, 4, 5, 11, 12];
const PATH_LIFETIME = 600 * SECOND;
const MAX_PATHS = 1024;
const ERRORS_PER_SECOND = 1000;
const ERROR_BURST = 100;

/** `size` is that of the version's addresses. */
export function isIcmpError(size: number, type: number): boolean {
  return versionOf(size) === IPV4 ? IPV4_ERROR_TYPES.includes(type) : type < BY_VERSION[6].request;
}

export function icmpProtocol(size: number): number {
  return versionOf(size).icmp;
}

const icmp = new IcmpView();

/** The ICMP message that a datagram starts, if it does. The next call reuses the view. */
export function readIcmp(packet: Packet): IcmpView | undefined {
  const header = readHeader(packet);
  if (header?.protocol !== versionIn(packet).icmp || header.fragmentOffset !== 0) return undefined;
  return icmp.read(packet, header.payload) ? icmp : undefined;
}

/** Where the datagram starts that this one quotes, if it is an ICMP error. */
export function quoteIn(packet: Packet): number | undefined {
  const message = readIcmp(packet);
  return message && isIcmpError(versionIn(packet).addressSize, message.type) ? message.payload : undefined;
}

function kindOf({ type, code }: IcmpView, { number }: IpVersion): IcmpReport['kind'] {
  const is = (error: IcmpError): boolean => ERRORS[error][number].join() === `${type},${code}`;
  if (is('tooBig')) return 'tooBig';
  if (is('noPort') || is('noProtocol')) return 'refused';
  return type === ERRORS.noRoute[number][0] ? 'unreachable' : 'other';
}

export class Icmp {
  onEchoReply: (reply: Datagram) => void = () => {};
  readonly #ip: Stack & { discovery: Discovery };
  readonly #net: Net;
  readonly #paths = new Map<string, { mtu: number; until: number }>();
  readonly #errorsSent: Counter;
  readonly #allowance = new TokenBucket(ERRORS_PER_SECOND, ERROR_BURST);

  constructor(net: Net, ip: Stack & { discovery: Discovery }) {
    this.#net = net;
    this.#ip = ip;
    this.#errorsSent = net.counter('ip_icmp_errors');
  }

  /** What ICMP has said of the path, or Infinity. */
  pathMtu(destination: Uint8Array): number {
    const path = this.#paths.size > 0 ? this.#paths.get(destination.join()) : undefined;
    return path && path.until > this.#net.now ? path.mtu : Number.POSITIVE_INFINITY;
  }

  /** @deprecated Use `sendError`. */
  readonly complain = this.sendError;

  /** Tells a datagram's sender what became of it, where that is allowed. The packet stays the caller's. */
  sendError(packet: Packet, error: IcmpError, from?: Link, parameter = 0): void {
    const [sender, destination] = addressesOf(packet);
    const { number, headerSize } = versionOf(sender);
    if (!this.#isSingle(sender) || !this.#isSingle(destination)) return;
    if (readHeader(packet)?.fragmentOffset !== 0 || quoteIn(packet) !== undefined) return;
    if (!this.#allowance.take(1, this.#net.now)) return void this.#ip.buffers.dropped.icmp_limit.value++;
    const source = this.#ip.owns(destination)
      ? destination
      : (from?.addressFor(sender) ?? this.#ip.sourceFor(sender));
    if (!source) return;
    const [type, code] = ERRORS[error][number];
    const room = BY_VERSION[number].longestError - headerSize - ICMP_HEADER;
    this.#errorsSent.value++;
    this.#send(source, sender, from, [
      icmpHeader(type, code, parameter),
      packet.frame().subarray(IP, IP + room),
    ]);
  }

  /** Takes a message for the appliance, whose payload ends the packet. False when it is malformed. */
  receive(datagram: Datagram, packet: Packet): boolean {
    const { source, destination, payload, link } = datagram;
    const version = versionOf(source);
    const message = readIcmp(packet);
    if (!message || payloadChecksum(datagram, payload) !== 0) return false;
    const { type } = message;
    if (version === IPV6 && (type === SOLICITATION || type === ADVERTISEMENT)) {
      return this.#ip.discovery.receiveNd(datagram, packet.u8(IP + IPV6.hopLimitAt));
    }
    if (datagram.broadcast) return true;
    if (isIcmpError(version.addressSize, type)) return this.#receiveError(message, version);
    const { request, reply } = BY_VERSION[version.number];
    if (type === reply) this.onEchoReply(datagram);
    if (type === request) {
      this.#send(destination, source, link, [Uint8Array.of(reply, 0, 0, 0), payload.subarray(IcmpField.id)]);
    }
    return true;
  }

  /** Sends an echo request. `rest` is its identifier, its sequence number and any data. */
  ping(source: Uint8Array, destination: Uint8Array, rest: Uint8Array): boolean {
    const start = Uint8Array.of(BY_VERSION[versionOf(source).number].request, 0, 0, 0);
    return this.#send(source, destination, undefined, [start, rest]);
  }

  /** The datagram of a message whose checksum is still zero. */
  build(source: Uint8Array, destination: Uint8Array, parts: Uint8Array[]): Packet {
    const header = { source, destination, protocol: versionOf(source).icmp };
    return this.#ip.build(header, parts, { checksumAt: IcmpField.checksum });
  }

  #receiveError(message: IcmpView, version: IpVersion): boolean {
    const { packet } = message;
    const quoted = readHeader(packet, message.payload);
    if (quoted?.version !== version.number) return false;
    const payload = packet.frame().subarray(quoted.payload);
    const [source, destination] = addressesOf(packet, quoted.at);
    const { protocol, fragmentOffset } = quoted;
    if (payload.length < 8 || !this.#ip.owns(source)) return false;
    const kind = kindOf(message, version);
    // IPv4 gives the MTU only the lower half of the parameter.
    const mtu = version === IPV4 ? message.sequence : message.parameter;
    if (kind === 'tooBig') this.#lowerPathMtu(destination, mtu);
    if (fragmentOffset === 0) {
      this.#ip.handlers.get(protocol)?.error?.({ source, destination, protocol, kind, payload });
    }
    return true;
  }

  #lowerPathMtu(destination: Uint8Array, reported: number): void {
    const mtu = Math.max(reported, BY_VERSION[versionOf(destination).number].minPathMtu);
    if (mtu >= this.#ip.pathMtu(destination)) return;
    this.#paths.delete(destination.join());
    this.#paths.set(destination.join(), { mtu, until: this.#net.now + PATH_LIFETIME });
    const [oldest] = this.#paths.keys();
    if (this.#paths.size > MAX_PATHS) this.#paths.delete(oldest);
  }

  #isSingle(address: Buffer): boolean {
    return isUnicast(address) && this.#ip.routes.find(address)?.kind !== 'broadcast';
  }

  #send(source: Uint8Array, destination: Uint8Array, link: Link | undefined, parts: Uint8Array[]): boolean {
    return this.#ip.originate(this.build(source, destination, parts), link);
  }
}
