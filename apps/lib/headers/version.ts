/** What sets the two versions of IP apart. Positions count from the start of the IP header. */
import { EtherType } from './ethernet.ts';
import { IPV4_HEADER, Ipv4Field } from './ipv4.ts';
import { IPV6_ADDRESSES, IPV6_HEADER, Ipv6Field } from './ipv6.ts';
import { Protocol } from './view.ts';

export const IPV4 = {
  number: 4,
  addressSize: 4,
  headerSize: IPV4_HEADER,
  sourceAt: Ipv4Field.source,
  hopLimitAt: Ipv4Field.ttl,
  etherType: EtherType.ipv4,
  icmp: Protocol.icmp,
} as const;

export const IPV6 = {
  number: 6,
  addressSize: 16,
  headerSize: IPV6_HEADER,
  sourceAt: IPV6_ADDRESSES,
  hopLimitAt: Ipv6Field.hopLimit,
  etherType: EtherType.ipv6,
  icmp: Protocol.icmpv6,
} as const;

export type IpVersion = typeof IPV4 | typeof IPV6;

/** Of an address, or of the addresses of a size. */
export function versionOf(address: Uint8Array | number): IpVersion {
  return (typeof address === 'number' ? address : address.length) === IPV4.addressSize ? IPV4 : IPV6;
}
