import { type Cidr, parseIpv6 } from '../addresses.ts';
import type { Port } from '../api.ts';
import { IPV6, versionOf } from '../headers/version.ts';
import { isLinkLocal, sameBytes } from './scope.ts';
import { holds, type LinkPlan } from './settings.ts';

/** RFC 4291, appendix A. */
function linkLocalOf(mac: Uint8Array): Cidr {
  const address = parseIpv6('fe80::ff:fe00:0');
  address.set([mac[0] ^ 2, mac[1], mac[2]], 8);
  address.set(mac.subarray(3), 13);
  return { address, length: 64 };
}

/** A port with addresses. */
export class Link {
  declare readonly port: Port;
  declare readonly mtu: number;
  /** With a link-local one at the end, if any is of IPv6. */
  declare readonly addresses: readonly Cidr[];
  /** The first four and the last two bytes of the port's MAC address, as little-endian numbers. */
  declare readonly macHead: number;
  declare readonly macTail: number;

  constructor(port: Port, { addresses, mtu }: LinkPlan) {
    const hasIpv6 = addresses.some(({ address }) => versionOf(address) === IPV6);
    this.port = port;
    this.mtu = mtu;
    this.addresses = hasIpv6 ? [...addresses, linkLocalOf(port.mac)] : addresses;
    this.macHead = Buffer.from(port.mac).readInt32LE(0);
    this.macTail = Buffer.from(port.mac).readUInt16LE(4);
  }

  owns(candidate: Uint8Array): boolean {
    return this.addresses.some(({ address }) => sameBytes(address, candidate, 0, candidate.length));
  }

  /** The address that suits `peer` best: one in its network, else the first of its version. */
  addressFor(peer: Uint8Array): Uint8Array | undefined {
    const near = this.addresses.find((network) => holds(network, peer));
    const other = this.addresses.find(
      ({ address }) => versionOf(address) === versionOf(peer) && !isLinkLocal(address),
    );
    return (near ?? other)?.address;
  }
}
