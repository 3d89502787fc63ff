import type { Packet } from '../api.ts';
import { sumBytes } from '../checksum.ts';
import { withFields } from './fields.ts';
import { HeaderView, type IpView, Protocol } from './view.ts';

export const IPV6_HEADER = 40;
export const MIN_IPV6_MTU = 1280;

/** Where each field before the addresses starts (RFC 8200, section 3). */
export const Ipv6Field = {
  /** The version, the traffic class and the flow label together. */
  flow: 0,
  /** The Payload Length field, which includes extension headers. */
  length: 4,
  nextHeader: 6,
  hopLimit: 7,
} as const;
export const IPV6_ADDRESSES = 8;
const ADDRESS_LENGTH = 16;

/** Every extension header starts with the next one's protocol, and is at least this long. */
export const SHORTEST_EXTENSION = 8;
/** RFC 8200, section 4.5. The lowest bit of `offset` says that more fragments follow. */
export const FragmentField = { offset: 2, id: 4, end: 8 } as const;

const { hopByHop, routing, fragment, ah, destinationOptions, mobility, hip, shim6 } = Protocol;
/** IANA's list of IPv6 extension header types, but for ESP, which hides what follows. */
const EXTENSIONS: number[] = [hopByHop, routing, fragment, ah, destinationOptions, mobility, hip, shim6];
const IS_EXTENSION = Uint8Array.from({ length: 256 }, (_, type) => Number(EXTENSIONS.includes(type)));

/** The length of the extension header of this protocol at `at`. AH counts in its own way (RFC 4302). */
export function extensionLength(packet: Packet, at: number, protocol: number): number {
  if (protocol === fragment) return FragmentField.end;
  const units = packet.u8(at + 1);
  return protocol === ah ? (units + 2) * 4 : (units + 1) * 8;
}

/** `read` walks the extension headers. */
export class Ipv6View extends withFields(HeaderView, Ipv6Field, IPV6_ADDRESSES) implements IpView {
  payload = 0;
  /** Where the fragment header is, or 0, and where the byte is that names it. */
  fragmentAt = 0;
  fragmentNamedAt = 0;
  /** Whether AH is among the extension headers. */
  authenticated = false;
  /** Where the byte is that names the payload's protocol. */
  #protocolAt = 0;

  override place(packet: Packet, at: number): this {
    this.payload = at + IPV6_HEADER;
    this.#protocolAt = at + Ipv6Field.nextHeader;
    this.fragmentAt = 0;
    this.authenticated = false;
    return super.place(packet, at);
  }

  read(packet: Packet, at: number): boolean {
    this.place(packet, at);
    if (this.payload > packet.length || this.version !== 6) return false;
    return this.skipExtensions(Math.min(packet.length, this.payload + this.length));
  }

  /**
   * Moves `payload` past the extension headers that were captured, but not into the data of a later
   * fragment. False when one runs past `end`.
   */
  skipExtensions(end: number): boolean {
    while (IS_EXTENSION[this.protocol] && this.fragmentOffset === 0) {
      const { packet, protocol, payload } = this;
      if (payload + SHORTEST_EXTENSION > end) return false;
      if (payload + SHORTEST_EXTENSION > packet.length) break;
      // With nothing behind them, these two are messages in their own right.
      if ((protocol === mobility || protocol === hip) && packet.u8(payload) === Protocol.none) break;
      if (protocol === fragment) {
        this.fragmentAt = payload;
        this.fragmentNamedAt = this.#protocolAt;
      }
      if (protocol === ah) this.authenticated = true;
      this.#protocolAt = payload;
      this.payload += extensionLength(packet, payload, protocol);
    }
    return this.payload <= end;
  }

  get version(): number {
    return this.packet.u8(this.at) >> 4;
  }

  get trafficClass(): number {
    return (this.flow >>> 20) & 0xff;
  }

  get flowLabel(): number {
    return this.flow & 0xfffff;
  }

  /** Writes the version, the traffic class and the flow label. */
  setFlow(trafficClass: number, flowLabel: number): void {
    this.flow = (6 << 28) | (trafficClass << 20) | flowLabel;
  }

  /** Where the addresses are in `packet.bytes`. */
  get sourceOffset(): number {
    return this.packet.offset + this.at + IPV6_ADDRESSES;
  }
  get destinationOffset(): number {
    return this.sourceOffset + ADDRESS_LENGTH;
  }

  setSource(address: Uint8Array, from = 0): void {
    this.setBytes(IPV6_ADDRESSES, ADDRESS_LENGTH, address, from);
  }

  setDestination(address: Uint8Array, from = 0): void {
    this.setBytes(IPV6_ADDRESSES + ADDRESS_LENGTH, ADDRESS_LENGTH, address, from);
  }

  get protocol(): number {
    return this.packet.u8(this.#protocolAt);
  }

  get payloadLength(): number {
    return this.at + IPV6_HEADER + this.length - this.payload;
  }

  get complete(): boolean {
    return this.at + IPV6_HEADER + this.length <= this.packet.length;
  }

  get fragmented(): boolean {
    return this.fragmentAt !== 0 && (this.moreFragments || this.fragmentOffset !== 0);
  }

  get moreFragments(): boolean {
    return this.fragmentAt !== 0 && (this.packet.u16(this.fragmentAt + FragmentField.offset) & 1) === 1;
  }

  /** In bytes. Only at 0 does the payload start with a transport header. */
  get fragmentOffset(): number {
    return this.fragmentAt === 0 ? 0 : this.packet.u16(this.fragmentAt + FragmentField.offset) & ~7;
  }

  /** The fragment header's identification, or 0. */
  get id(): number {
    return this.fragmentAt === 0 ? 0 : this.packet.u32(this.fragmentAt + FragmentField.id);
  }

  /** With a routing header, this is right only at the final destination. */
  pseudoSum(): number {
    const { packet, at, protocol, payloadLength } = this;
    return sumBytes(packet, at + IPV6_ADDRESSES, 2 * ADDRESS_LENGTH, protocol + payloadLength);
  }
}
