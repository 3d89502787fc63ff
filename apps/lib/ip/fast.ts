/**
 * The short way through a router, for the usual IPv4 datagram: no options, hops to spare, and a next
 * hop that is known. All else is left, untouched, to `Ip.receive`. Nothing here allocates or divides.
 */

import type { Counter, Packet, Port } from '../api.ts';
import { IPV4_HEADER } from '../headers/ipv4.ts';
import { TcpField, TcpFlag } from '../headers/transport.ts';
import { Protocol } from '../headers/view.ts';
import {
  IP,
  IPV4_CHECKSUM,
  IPV4_DESTINATION,
  IPV4_FRAGMENT,
  IPV4_LENGTH,
  IPV4_PAYLOAD,
  IPV4_PROTOCOL,
  IPV4_SOURCE,
  IPV4_TTL,
} from './datagram.ts';
import type { Ip } from './ip.ts';
import type { Link } from './link.ts';
import type { Neighbour } from './neighbours.ts';
import { isLinkLocal, isUnicast } from './scope.ts';

const CACHE_SIZE = 4096;

/**
 * Words are read little-endian, which saves swapping them: the Internet checksum comes out the same
 * either way (RFC 1071, section 2).
 */
export class FastPath {
  declare private readonly ip: Ip;
  declare private readonly links: readonly (Link | undefined)[];
  declare private readonly forwarded: Counter;
  /** The next hops of recent destinations. */
  declare private readonly destinations: Int32Array;
  declare private readonly hops: (Neighbour | undefined)[];
  declare private readonly address: Buffer;

  constructor(ip: Ip) {
    this.ip = ip;
    this.links = ip.linkOfPort;
    this.forwarded = ip.forwarded;
    this.destinations = new Int32Array(CACHE_SIZE);
    this.hops = Array.from(this.destinations, () => undefined);
    this.address = Buffer.alloc(4);
    ip.neighbours.onForget = () => this.hops.fill(undefined);
  }

  /** False when the packet is still the caller's. */
  forward(packet: Packet, from: Port): boolean {
    const length = this.usualLength(packet, from);
    if (length === 0 || this.needsClamping(packet)) return false;
    const hop = this.nextHop(packet.view.getInt32(packet.offset + IPV4_DESTINATION, true));
    if (hop === undefined || length > hop.link.mtu) return false;
    this.relay(packet, hop, 0);
    return true;
  }

  /** The datagram's length if it is of the usual kind and may be forwarded, else 0. */
  usualLength(packet: Packet, from: Port): number {
    const { view, offset } = packet;
    const link = this.links[from.index];
    if (link === undefined || packet.length < IPV4_PAYLOAD) return 0;
    if (view.getInt32(offset, true) !== link.macHead) return 0;
    if (view.getUint16(offset + 4, true) !== link.macTail) return 0;
    const length = view.getUint16(offset + IPV4_LENGTH);
    return length >= IPV4_HEADER && length <= packet.length - IP && this.isUsual(view, offset) ? length : 0;
  }

  /** The known next hop towards an address, which is given as a little-endian word. */
  nextHop(destination: number): Neighbour | undefined {
    // 2^32 over the golden ratio spreads neighbouring addresses; the top 12 bits span CACHE_SIZE.
    const slot = Math.imul(destination, 0x9e3779b1) >>> 20;
    const hop = this.hops[slot];
    return hop !== undefined && this.destinations[slot] === destination
      ? hop
      : this.lookUp(destination, slot);
  }

  /** Takes a hop off and sends. `change` is what any other change to the header adds to its checksum. */
  relay(packet: Packet, hop: Neighbour, change: number): void {
    const { view, offset } = packet;
    // The time to live is this word's lowest byte, and the checksum its upper half.
    const word = view.getInt32(offset + IPV4_TTL, true);
    const sum = (~word >>> 16) + 0xfffe + (change ^ 0xffff);
    const folded = (sum & 0xffff) + (sum >>> 16);
    view.setInt32(offset + IPV4_TTL, (~(folded + (folded >>> 16)) << 16) | ((word & 0xffff) - 1), true);
    this.forwarded.value++;
    hop.transmit(packet);
  }

  /** Apart from `usualLength`, because V8 inlines no function of over 460 bytes of bytecode. */
  private isUsual(view: DataView, offset: number): boolean {
    // The EtherType, the version with the header's length, and the traffic class.
    const start = view.getInt32(offset + IP - 2, true);
    const lengthAndId = view.getInt32(offset + IPV4_LENGTH, true);
    const fragmentAndTtl = view.getInt32(offset + IPV4_FRAGMENT, true);
    const source = view.getInt32(offset + IPV4_SOURCE, true);
    const destination = view.getInt32(offset + IPV4_DESTINATION, true);
    if ((start & 0xffffff) !== 0x450008 || (fragmentAndTtl & 0xfe0000) === 0) return false;
    // As `isUnicast` and `isLinkLocal`.
    const first = source & 0xff;
    if (first === 0 || first === 127 || first >= 224 || (source & 0xffff) === 0xfea9) return false;

    const low = (lengthAndId & 0xffff) + (fragmentAndTtl & 0xffff) + (source & 0xffff);
    const high = (start >>> 16) + (lengthAndId >>> 16) + (fragmentAndTtl >>> 16) + (source >>> 16);
    const sum =
      low +
      high +
      (destination & 0xffff) +
      (destination >>> 16) +
      view.getUint16(offset + IPV4_CHECKSUM, true);
    return (sum & 0xffff) + (sum >>> 16) === 0xffff;
  }

  private needsClamping({ bytes, offset }: Packet): boolean {
    if (bytes[offset + IPV4_PROTOCOL] !== Protocol.tcp) return false;
    return (bytes[offset + IPV4_PAYLOAD + TcpField.flags] & TcpFlag.syn) !== 0 && this.ip.clampsMss;
  }

  private lookUp(destination: number, slot: number): Neighbour | undefined {
    const { ip, address } = this;
    address.writeInt32LE(destination);
    const route = ip.routes.find(address);
    if (route?.kind !== 'unicast' || !isUnicast(address) || isLinkLocal(address)) return undefined;
    const hop = ip.neighbours.find(ip.links[route.link], route.gateway ?? address);
    if (!hop?.mac) return undefined;
    this.destinations[slot] = destination;
    this.hops[slot] = hop;
    return hop;
  }
}
