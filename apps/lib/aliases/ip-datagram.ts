import type { Packet } from '../api.ts';
import { Ipv4Fragment } from '../headers/ipv4.ts';
import { IPV6_ADDRESSES, Ipv6Field } from '../headers/ipv6.ts';
import { versionOf } from '../headers/version.ts';
import { IP, versionIn } from '../ip/datagram.ts';

export { MIN_IPV6_MTU } from '../headers/ipv6.ts';
export type { PseudoHeader as Envelope } from '../ip/datagram.ts';
export * from '../ip/datagram.ts';
export * from '../ip/scope.ts';

export const IPV6_NEXT_HEADER = IP + Ipv6Field.nextHeader;
export const IPV6_HOP_LIMIT = IP + Ipv6Field.hopLimit;
export const IPV6_SOURCE = IP + IPV6_ADDRESSES;
export const { dont: DONT_FRAGMENT, more: MORE_FRAGMENTS } = Ipv4Fragment;

export const addressSize = (packet: Packet): number => versionIn(packet).addressSize;
export const headerSize = (size: number): number => versionOf(size).headerSize;
export const sourceOffset = (packet: Packet, size: number): number =>
  packet.offset + IP + versionOf(size).sourceAt;
