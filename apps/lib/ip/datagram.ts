/**
 * What IPv4 and IPv6 have in common. Inside the library a datagram is always in an untagged frame
 * that ends where it does, and an address's size, 4 or 16, stands for its version.
 */
import type { Packet } from '../api.ts';
import { ETHERNET_HEADER, EtherType } from '../headers/ethernet.ts';
import { IPV4_HEADER, Ipv4View } from '../headers/ipv4.ts';
import { IPV6_HEADER, Ipv6View } from '../headers/ipv6.ts';
import type { Link } from './link.ts';

/** Where the IP header starts. */
export const IP = ETHERNET_HEADER;
/** Where an IPv4 header's fields are in the frame (RFC 791, section 3.1). */
export const IPV4_LENGTH = IP + 2;
export const IPV4_FRAGMENT = IP + 6;
export const IPV4_TTL = IP + 8;
export const IPV4_PROTOCOL = IP + 9;
export const IPV4_CHECKSUM = IP + 10;
export const IPV4_SOURCE = IP + 12;
export const IPV4_DESTINATION = IP + 16;
/** The same for IPv6 (RFC 8200, section 3). */
export const IPV6_NEXT_HEADER = IP + 6;
export const IPV6_HOP_LIMIT = IP + 7;
export const IPV6_SOURCE = IP + 8;

export const DONT_FRAGMENT = 0x4000;
export const MORE_FRAGMENTS = 0x2000;
export const MIN_IPV6_MTU = 1280;
export const LARGEST_DATAGRAM = 0xffff;
const DEFAULT_TTL = 64;

export interface PseudoHeader {
  /** 4 or 16 bytes each. */
  source: Uint8Array;
  destination: Uint8Array;
  protocol: number;
  /** The link that it came in by. Sending needs it only for a link-local or multicast destination. */
  link?: Link;
}

/** How to send a datagram. */
export interface Delivery {
  /** Where in the payload to put a TCP, UDP or ICMPv6 checksum. The field must be zero. */
  checksumAt?: number;
  dontFragment?: boolean;
  ttl?: number;
  trafficClass?: number;
}

/** A whole datagram for the appliance itself. Its bytes last until the handler returns. */
export interface Datagram extends PseudoHeader {
  link: Link;
  payload: Buffer;
  /** Whether it went to a broadcast or multicast address. */
  broadcast: boolean;
}

/** An ICMP error. The addresses, and the start of the payload, are those of what the appliance sent. */
export interface IcmpReport extends PseudoHeader {
  kind: 'tooBig' | 'refused' | 'unreachable' | 'other';
  /** At least 8 bytes. */
  payload: Buffer;
}

export interface ProtocolHandler {
  /** The payload's checksum is not yet checked. Returning false answers "port unreachable". */
  receive(datagram: Datagram): unknown;
  /** After "tooBig", `Ip.pathMtu` has the new value. */
  error?(report: IcmpReport): void;
}

export function addressSize(packet: Packet): number {
  return packet.u8(IP) >> 4 === 4 ? 4 : 16;
}

/** Where the source address is in `packet.bytes`. The destination follows it. */
export function sourceOffset(packet: Packet, size: number): number {
  return packet.offset + (size === 4 ? IPV4_SOURCE : IPV6_SOURCE);
}

/** The source and the destination, in the packet's own memory. */
export function addressesOf(packet: Packet): [Buffer, Buffer] {
  const size = addressSize(packet);
  const at = sourceOffset(packet, size);
  return [packet.bytes.subarray(at, at + size), packet.bytes.subarray(at + size, at + 2 * size)];
}

export function headerSize(size: number): number {
  return size === 4 ? IPV4_HEADER : IPV6_HEADER;
}

export function sameBytes(address: Uint8Array, bytes: Uint8Array, at = 0): boolean {
  for (let byte = address.length - 1; byte >= 0; byte--) if (address[byte] !== bytes[at + byte]) return false;
  return true;
}

/** False for multicast, broadcast, loopback and unspecified addresses (RFC 1812 section 5.3.7, RFC 4291). */
export function isUnicast(bytes: Uint8Array, at: number, size: number): boolean {
  const first = bytes[at];
  return first !== 0 && (size === 4 ? first !== 127 && first < 224 : first !== 0xff);
}

export function isMulticast(bytes: Uint8Array, at: number, size: number): boolean {
  return bytes[at] >= (size === 4 ? 224 : 0xff);
}

/** 169.254.0.0/16 and fe80::/10, which no router passes on. */
export function isLinkLocal(bytes: Uint8Array, at: number, size: number): boolean {
  if (size === 4) return bytes[at] === 169 && bytes[at + 1] === 254;
  return bytes[at] === 0xfe && (bytes[at + 1] & 0xc0) === 0x80;
}

const ipv4 = new Ipv4View();
const ipv6 = new Ipv6View();

/** A view of the IP header, or undefined when it is malformed. The next call reuses the view. */
export function readHeader(packet: Packet, at: number = IP): Ipv4View | Ipv6View | undefined {
  const header = packet.u8(at) >> 4 === 4 ? ipv4 : ipv6;
  return header.read(packet, at) ? header : undefined;
}

function sumWords(bytes: Uint8Array): number {
  let sum = bytes.length & 1 ? bytes[bytes.length - 1] << 8 : 0;
  for (let at = 1; at < bytes.length; at += 2) sum += (bytes[at - 1] << 8) | bytes[at];
  return sum;
}

/** The checksum of a payload and its pseudo-header. It is 0 when the payload holds the right one. */
export function payloadChecksum(
  { source, destination, protocol }: PseudoHeader,
  payload: Uint8Array,
): number {
  let sum = sumWords(source) + sumWords(destination) + protocol + payload.length + sumWords(payload);
  while (sum > 0xffff) sum = (sum >>> 16) + (sum & 0xffff);
  return sum ^ 0xffff;
}

/** Writes the EtherType and an IP header for a payload that fills the rest of the frame. */
export function writeHeader(packet: Packet, header: PseudoHeader, delivery: Delivery, id: number): void {
  const { source, destination, protocol } = header;
  const { ttl = DEFAULT_TTL, trafficClass = 0 } = delivery;
  const size = source.length;
  packet.setU16(IP - 2, size === 4 ? EtherType.ipv4 : EtherType.ipv6);
  packet.bytes.set(source, sourceOffset(packet, size));
  packet.bytes.set(destination, sourceOffset(packet, size) + size);
  if (size === 4) {
    ipv4.place(packet, IP).headerLength = IPV4_HEADER;
    ipv4.trafficClass = trafficClass;
    ipv4.id = id;
    ipv4.fragmentField = delivery.dontFragment ? DONT_FRAGMENT : 0;
    ipv4.ttl = ttl;
    ipv4.protocol = protocol;
  } else {
    ipv6.place(packet, IP).setFlow(trafficClass, 0);
    ipv6.nextHeader = protocol;
    ipv6.hopLimit = ttl;
  }
  finishHeader(packet);
}

/** Makes the header's length that of the frame, and an IPv4 header's checksum right. */
export function finishHeader(packet: Packet): void {
  if (addressSize(packet) === 4) {
    ipv4.place(packet, IP).totalLength = packet.length - IP;
    ipv4.updateChecksum();
  } else ipv6.place(packet, IP).length = packet.length - IP - IPV6_HEADER;
}
