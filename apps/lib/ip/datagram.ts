/**
 * What IPv4 and IPv6 have in common. Inside the library a datagram is always in an untagged frame
 * that ends where it does.
 */

import type { Packet } from '../api.ts';
import { sumBytes } from '../checksum.ts';
import { ETHERNET_HEADER } from '../headers/ethernet.ts';
import { IPV4_HEADER, Ipv4Field, Ipv4Fragment, Ipv4View } from '../headers/ipv4.ts';
import { IPV6_HEADER, Ipv6View } from '../headers/ipv6.ts';
import { IPV4, IPV6, type IpVersion, versionOf } from '../headers/version.ts';
import { Protocol } from '../headers/view.ts';
import type { Link } from './link.ts';

/** Where the IP header starts. */
export const IP = ETHERNET_HEADER;
/** Where an IPv4 header's fields are in the frame, for the fast paths. */
export const IPV4_LENGTH = IP + Ipv4Field.totalLength;
export const IPV4_FRAGMENT = IP + Ipv4Field.fragmentField;
export const IPV4_TTL = IP + Ipv4Field.ttl;
export const IPV4_PROTOCOL = IP + Ipv4Field.protocol;
export const IPV4_CHECKSUM = IP + Ipv4Field.checksum;
export const IPV4_SOURCE = IP + Ipv4Field.source;
export const IPV4_DESTINATION = IP + Ipv4Field.destination;
/** Behind a header without options. */
export const IPV4_PAYLOAD = IP + IPV4_HEADER;

export const LARGEST_DATAGRAM = 0xffff;
const DEFAULT_TTL = 64;

export interface PseudoHeader {
  source: Uint8Array;
  destination: Uint8Array;
  protocol: number;
  /** The link that it came in by. Sending needs it only for a link-local or multicast destination. */
  link?: Link;
}

/** How to send a datagram. */
export interface Delivery {
  /** Where in the payload to put a TCP, UDP or ICMP checksum. The field must be zero. */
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

/** The version of the IP header at `at`. */
export function versionIn(packet: Packet, at: number = IP): IpVersion {
  return packet.u8(at) >> 4 === IPV4.number ? IPV4 : IPV6;
}

/** Where the destination address is in `packet.bytes`. The source precedes it. */
export function destinationOffset(packet: Packet, version = versionIn(packet)): number {
  return packet.offset + IP + version.sourceAt + version.addressSize;
}

/** The source and the destination of the IP header at `at`, in the packet's own memory. */
export function addressesOf(packet: Packet, at: number = IP): [Buffer, Buffer] {
  const { sourceAt, addressSize: size } = versionIn(packet, at);
  const start = packet.offset + at + sourceAt;
  return [packet.bytes.subarray(start, start + size), packet.bytes.subarray(start + size, start + 2 * size)];
}

const ipv4 = new Ipv4View();
const ipv6 = new Ipv6View();

/** A view of the IP header, or undefined when it is malformed. The next call reuses the view. */
export function readHeader(packet: Packet, at: number = IP): Ipv4View | Ipv6View | undefined {
  const header = versionIn(packet, at) === IPV4 ? ipv4 : ipv6;
  return header.read(packet, at) ? header : undefined;
}

function addToSum(sum: number, { buffer, byteOffset, length }: Uint8Array): number {
  return sumBytes({ view: new DataView(buffer), offset: byteOffset }, 0, length, sum);
}

/** The checksum of a payload and its pseudo-header, if it has one. It is 0 when the payload holds the right one. */
export function payloadChecksum(header: PseudoHeader, payload: Uint8Array): number {
  const { source, destination, protocol } = header;
  if (protocol === Protocol.icmp) return addToSum(0, payload) ^ 0xffff;
  return [source, destination, payload].reduce(addToSum, protocol + payload.length) ^ 0xffff;
}

/** Writes the EtherType and an IP header for a payload that fills the rest of the frame. */
export function writeHeader(packet: Packet, header: PseudoHeader, delivery: Delivery, id: number): void {
  const { source, destination, protocol } = header;
  const { ttl = DEFAULT_TTL, trafficClass = 0 } = delivery;
  const version = versionOf(source);
  packet.setU16(IP - 2, version.etherType);
  packet.bytes.set(source, packet.offset + IP + version.sourceAt);
  packet.bytes.set(destination, destinationOffset(packet, version));
  if (version === IPV4) {
    ipv4.place(packet, IP).headerLength = IPV4_HEADER;
    ipv4.trafficClass = trafficClass;
    ipv4.id = id;
    ipv4.fragmentField = delivery.dontFragment ? Ipv4Fragment.dont : 0;
    ipv4.ttl = ttl;
    ipv4.protocol = protocol;
  } else {
    ipv6.place(packet, IP).setFlow(trafficClass, 0);
    ipv6.nextHeader = protocol;
    ipv6.hopLimit = ttl;
  }
  finishHeader(packet);
}

/** An ICMP header with a checksum of zero. */
export function icmpHeader(type: number, code: number, parameter: number): Uint8Array {
  return Uint8Array.of(type, code, 0, 0, parameter >>> 24, parameter >>> 16, parameter >>> 8, parameter);
}

/** Makes the header's length that of the frame, and an IPv4 header's checksum right. */
export function finishHeader(packet: Packet): void {
  if (versionIn(packet) === IPV4) {
    ipv4.place(packet, IP).totalLength = packet.length - IP;
    ipv4.updateChecksum();
  } else ipv6.place(packet, IP).length = packet.length - IP - IPV6_HEADER;
}
