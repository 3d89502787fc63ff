/** Echo and errors: RFC 792, RFC 1812 section 4.3 and RFC 4443. Path MTUs: RFC 1191 and RFC 8201. */
import { SECOND } from '../alarm.ts';
import type { Counter, Net, Packet } from '../api.ts';
import { checksum } from '../checksum.ts';
import { ICMP_HEADER } from '../headers/transport.ts';
import { Protocol } from '../headers/view.ts';
import {
  addressesOf,
  type Datagram,
  headerSize,
  type IcmpReport,
  IP,
  IPV6_HOP_LIMIT,
  isUnicast,
  MIN_IPV6_MTU,
  payloadChecksum,
  readHeader,
} from './datagram.ts';
import { ADVERTISEMENT, SOLICITATION } from './discovery.ts';
import type { Ip } from './ip.ts';
import type { Link } from './link.ts';

/** The type and code in IPv4, then in IPv6. */
const ERRORS = {
  noRoute: [3, 0, 1, 0],
  noHost: [3, 1, 1, 3],
  noProtocol: [3, 2, 4, 1],
  noPort: [3, 3, 1, 4],
  tooBig: [3, 4, 2, 0],
  prohibited: [3, 13, 1, 1],
  beyondScope: [3, 0, 1, 2],
  ttl: [11, 0, 3, 0],
  reassembly: [11, 1, 3, 1],
};

export type IcmpError = keyof typeof ERRORS;

export const ECHO_REQUEST = 8;
export const ECHO_REPLY = 0;
const ECHO_REQUEST_6 = 128;
const ECHO_REPLY_6 = 129;
/** Unreachable, source quench, redirect, time exceeded and parameter problem. */
const IPV4_ERROR_TYPES = [3, 4, 5, 11, 12];
const LONGEST_IPV4_ERROR = 576;
/** As in Linux: a forged report can make packets no smaller. */
const MIN_IPV4_PATH_MTU = 552;
const PATH_LIFETIME = 600 * SECOND;
const MAX_PATHS = 1024;
const ERRORS_PER_SECOND = 1000;
const ERROR_BURST = 100;

export function isIcmpError(size: number, type: number): boolean {
  return size === 4 ? IPV4_ERROR_TYPES.includes(type) : type < ECHO_REQUEST_6;
}

export function icmpProtocol(size: number): number {
  return size === 4 ? Protocol.icmp : Protocol.icmpv6;
}

function typeAndCode(error: IcmpError, size: number): number[] {
  return size === 4 ? ERRORS[error].slice(0, 2) : ERRORS[error].slice(2);
}

function kindOf([type, code]: Buffer, size: number): IcmpReport['kind'] {
  const is = (error: IcmpError): boolean => typeAndCode(error, size).join() === `${type},${code}`;
  if (is('tooBig')) return 'tooBig';
  if (is('noPort') || is('noProtocol')) return 'refused';
  return type === typeAndCode('noRoute', size)[0] ? 'unreachable' : 'other';
}

export class Icmp {
  onEchoReply: (reply: Datagram) => void = () => {};
  readonly #ip: Ip;
  readonly #net: Net;
  readonly #paths = new Map<string, { mtu: number; until: number }>();
  readonly #errorsSent: Counter;
  /** When the allowance for errors would be whole again. */
  #restedAt = 0;

  constructor(net: Net, ip: Ip) {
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
    const size = sender.length;
    if (!this.#deservesError(packet, sender, destination)) return;
    const now = this.#net.now;
    const restedAt = Math.max(now, this.#restedAt) + SECOND / ERRORS_PER_SECOND;
    if (restedAt - now > (ERROR_BURST * SECOND) / ERRORS_PER_SECOND) {
      this.#ip.buffers.dropped.icmp_limit.value++;
      return;
    }
    this.#restedAt = restedAt;
    const source = this.#ip.owns(destination)
      ? destination
      : (from?.addressFor(sender) ?? this.#ip.sourceFor(sender));
    if (!source) return;
    const header = Buffer.from([...typeAndCode(error, size), 0, 0, 0, 0, 0, 0]);
    header.writeUInt32BE(parameter, 4);
    const room = (size === 4 ? LONGEST_IPV4_ERROR : MIN_IPV6_MTU) - headerSize(size) - ICMP_HEADER;
    this.#errorsSent.value++;
    this.#send(source, sender, from, [header, packet.frame().subarray(IP, IP + room)]);
  }

  /** Takes a message for the appliance, whose payload ends the packet. False when it is malformed. */
  receive(datagram: Datagram, packet: Packet): boolean {
    const { source, destination, payload, link } = datagram;
    const size = source.length;
    const at = packet.length - payload.length;
    const sum = size === 4 ? checksum(packet, at, payload.length) : payloadChecksum(datagram, payload);
    if (payload.length < ICMP_HEADER || sum !== 0) return false;
    const type = payload[0];
    if (size === 16 && (type === SOLICITATION || type === ADVERTISEMENT)) {
      return this.#ip.discovery.receiveNd(datagram, packet.u8(IPV6_HOP_LIMIT));
    }
    if (datagram.broadcast) return true;
    if (type === (size === 4 ? ECHO_REQUEST : ECHO_REQUEST_6)) {
      const start = Uint8Array.of(size === 4 ? ECHO_REPLY : ECHO_REPLY_6, 0, 0, 0);
      this.#send(destination, source, link, [start, payload.subarray(start.length)]);
    }
    if (type === (size === 4 ? ECHO_REPLY : ECHO_REPLY_6)) this.onEchoReply(datagram);
    return !isIcmpError(size, type) || this.#receiveError(packet, at, size);
  }

  /** Sends an echo request. `rest` is its identifier, its sequence number and any data. */
  ping(source: Uint8Array, destination: Uint8Array, rest: Uint8Array): boolean {
    const start = Uint8Array.of(source.length === 4 ? ECHO_REQUEST : ECHO_REQUEST_6, 0, 0, 0);
    return this.#ip.originate(this.build(source, destination, [start, rest]), undefined);
  }

  /** The datagram of a message whose checksum is still zero. */
  build(source: Uint8Array, destination: Uint8Array, parts: Uint8Array[]): Packet {
    const size = source.length;
    const header = { source, destination, protocol: icmpProtocol(size) };
    const packet = this.#ip.build(header, parts, size === 4 ? {} : { checksumAt: 2 });
    const at = IP + headerSize(size);
    if (size === 4) packet.setU16(at + 2, checksum(packet, at, packet.length - at));
    return packet;
  }

  #receiveError(packet: Packet, at: number, size: number): boolean {
    const quoted = readHeader(packet, at + ICMP_HEADER);
    if (!quoted || quoted.version !== (size === 4 ? 4 : 6)) return false;
    const frame = packet.frame();
    const payload = frame.subarray(quoted.payload);
    const addresses = frame.subarray(quoted.at + headerSize(size) - 2 * size);
    const [source, destination] = [addresses.subarray(0, size), addresses.subarray(size, 2 * size)];
    const { protocol, fragmentOffset } = quoted;
    if (payload.length < 8 || !this.#ip.owns(source)) return false;
    const kind = kindOf(frame.subarray(at), size);
    if (kind === 'tooBig')
      this.#lowerPathMtu(destination, size === 4 ? packet.u16(at + 6) : packet.u32(at + 4));
    if (fragmentOffset === 0) {
      this.#ip.handlers.get(protocol)?.error?.({ source, destination, protocol, kind, payload });
    }
    return true;
  }

  #lowerPathMtu(destination: Uint8Array, reported: number): void {
    const mtu = Math.max(reported, destination.length === 4 ? MIN_IPV4_PATH_MTU : MIN_IPV6_MTU);
    if (mtu >= this.#ip.pathMtu(destination)) return;
    this.#paths.delete(destination.join());
    this.#paths.set(destination.join(), { mtu, until: this.#net.now + PATH_LIFETIME });
    const [oldest] = this.#paths.keys();
    if (this.#paths.size > MAX_PATHS) this.#paths.delete(oldest);
  }

  #deservesError(packet: Packet, sender: Buffer, destination: Buffer): boolean {
    const size = sender.length;
    const header = readHeader(packet);
    if (header?.fragmentOffset !== 0) return false;
    const isSingle = (address: Buffer): boolean =>
      isUnicast(address, 0, size) && this.#ip.routes.find(address, 0, size)?.kind !== 'broadcast';
    if (!isSingle(sender) || !isSingle(destination)) return false;
    if (header.protocol !== icmpProtocol(size)) return true;
    return header.payloadLength > 0 && !isIcmpError(size, packet.u8(header.payload));
  }

  #send(source: Uint8Array, destination: Uint8Array, link: Link | undefined, parts: Uint8Array[]): void {
    this.#ip.originate(this.build(source, destination, parts), link);
  }
}
