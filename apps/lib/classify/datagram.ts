import { ETHERNET_HEADER, EtherType, IPV4_HEADER, IPV6_HEADER, type Packet, Protocol } from '../index.ts';
import { Encapsulation } from './encapsulation.ts';
import { mix } from './hash.ts';

const ETHERTYPE_AT = 12;

const MORE_FRAGMENTS = 0x2000;
const FRAGMENT_OFFSET = 0x1fff;

const { tcp: TCP, udp: UDP } = Protocol;
const USUAL_HEADERS = ETHERNET_HEADER + IPV4_HEADER + 4;
/** The EtherType, then IP version 4 with a header of five words. */
const USUAL_START = (EtherType.ipv4 << 8) | 0x45;
/** Of flags, fragment offset, time to live and protocol, it leaves only the protocol unless in a fragment. */
const USUAL_MASK = ((MORE_FRAGMENTS | FRAGMENT_OFFSET) << 16) | 0xff;

/** The least that any IPv6 extension header takes (RFC 8200). */
const EXTENSION = 8;
const IS_EXTENSION = new Uint8Array(256);
// IANA's list of IPv6 extension header types, but for ESP, which hides what follows.
for (const type of [0, 43, 44, 51, 60, 135, 139, 140]) IS_EXTENSION[type] = 1;

/** The most that padding and a frame check sequence can make of a shorter payload. */
const PADDED = 50;

/** Only a damaged capture claims a longer frame. */
const MOST_BYTES = 1 << 20;

export const SCTP = 132;

/** Where the two addresses begin in `Datagram.addresses`. */
export const SOURCE = 0;
export const DESTINATION = 4;

/**
 * Whose a frame is and what it carries. It is a copy, so it stays good after the frame is sent.
 * Unlike the header views, it makes the most of a frame that is cut short: lengths come from the IP
 * header and are checked against the wire, never against the snap length.
 */
export class Datagram {
  /** 4 or 6; 0 when there are no addresses to charge. */
  version = 0;
  malformed = false;
  /** The IP length. When that cannot be believed, all that follows the link header; 0 when not IP. */
  bytes = 0;
  /** When `version` is 0, all that follows the link headers, whether IP or not. */
  linkPayload = 0;
  /** Four words an address; IPv4 uses the first. */
  readonly addresses = new Int32Array(8);
  protocol = 0;
  hasPorts = false;
  /** The source port in the upper half and the destination port in the lower; 0 without `hasPorts`. */
  ports = 0;
  /** Where the transport header, or a fragment's data, begins and where the datagram ends in `packet.bytes`. */
  payload = 0;
  end = 0;

  fragment = false;
  fragmentId = 0;
  fragmentOffset = 0;
  fragmentLength = 0;
  moreFragments = false;

  private readonly link = new Encapsulation();

  read(packet: Packet): void {
    if (!this.readUsual(packet)) this.readAny(packet);
  }

  /** Whole TCP or UDP in untagged IPv4 without options, in few enough steps to be inlined. */
  private readUsual({ view, offset, length: captured }: Packet): boolean {
    if (captured < USUAL_HEADERS || view.getInt32(offset + ETHERTYPE_AT) >> 8 !== USUAL_START) return false;
    const at = offset + ETHERNET_HEADER;
    const length = view.getUint16(at + 2);
    const flagsAndProtocol = view.getInt32(at + 6) & USUAL_MASK;
    if (flagsAndProtocol !== TCP && flagsAndProtocol !== UDP) return false;
    if (length < IPV4_HEADER + 4 || length > captured - ETHERNET_HEADER) return false;
    this.version = 4;
    this.malformed = false;
    this.fragment = false;
    this.bytes = length;
    this.addresses[SOURCE] = view.getInt32(at + 12);
    this.addresses[DESTINATION] = view.getInt32(at + 16);
    this.protocol = flagsAndProtocol;
    this.hasPorts = true;
    this.ports = view.getInt32(at + IPV4_HEADER);
    this.payload = at + IPV4_HEADER;
    this.end = at + length;
    return true;
  }

  private readAny(packet: Packet): void {
    const { view, offset } = packet;
    const captured = offset + packet.length;
    this.version = 0;
    this.bytes = 0;
    this.fragment = false;
    this.hasPorts = false;
    this.ports = 0;

    const { link } = this;
    this.malformed = !link.read(packet);
    this.linkPayload = Math.max(0, Math.min(packet.wireLength - link.payload, MOST_BYTES));
    const { type } = link;
    if (this.malformed || (type !== EtherType.ipv4 && type !== EtherType.ipv6)) return;
    const at = offset + link.payload;
    this.bytes = this.linkPayload;
    if (type === EtherType.ipv4) this.readIpv4(view, at, captured);
    else this.readIpv6(view, at, captured);
  }

  /** Takes the header's length if the frame bears it out, and says whether the addresses were captured. */
  private accept(sound: boolean, length: number, header: number, capturedBytes: number): boolean {
    this.malformed = !sound || length > this.bytes;
    if (this.malformed) return false;
    this.bytes = length;
    this.malformed = capturedBytes < header;
    return !this.malformed;
  }

  private readIpv4(view: DataView, at: number, captured: number): void {
    const first = at + 4 <= captured ? view.getUint32(at) : 0;
    const header = (first >>> 22) & 0x3c;
    // A host that leaves segmentation to its adapter may leave the length to it too.
    const length = first & 0xffff || this.bytes;
    const sound = first >>> 28 === 4 && header >= IPV4_HEADER && length >= header;
    if (!this.accept(sound, length, IPV4_HEADER, captured - at)) return;
    this.version = 4;
    this.addresses[SOURCE] = view.getInt32(at + 12);
    this.addresses[DESTINATION] = view.getInt32(at + 16);
    this.protocol = view.getUint8(at + 9);
    this.payload = at + header;
    this.end = at + length;
    const flags = view.getUint16(at + 6);
    if (flags & (MORE_FRAGMENTS | FRAGMENT_OFFSET)) {
      const id = (this.protocol << 16) | view.getUint16(at + 4);
      this.noteFragment(id, (flags & FRAGMENT_OFFSET) * 8, (flags & MORE_FRAGMENTS) !== 0);
      if (this.fragmentOffset > 0) return;
    }
    this.readTransport(view, captured);
  }

  private readIpv6(view: DataView, at: number, captured: number): void {
    const sound = at + 8 <= captured && view.getUint8(at) >> 4 === 6;
    let length = sound ? IPV6_HEADER + view.getUint16(at + 4) : 0;
    // No length, yet a payload: segmentation offload, or a jumbogram (RFC 2675).
    if (length === IPV6_HEADER && this.bytes > PADDED) length = this.bytes;
    if (!this.accept(sound, length, IPV6_HEADER, captured - at)) return;
    this.version = 6;
    for (let word = 0; word < 8; word++) this.addresses[word] = view.getInt32(at + 8 + word * 4);
    this.protocol = view.getUint8(at + 6);
    this.payload = at + IPV6_HEADER;
    this.end = at + length;
    this.readTransport(view, captured);
  }

  private noteFragment(id: number, offset: number, more: boolean): void {
    this.fragment = offset > 0 || more;
    this.fragmentId = id;
    this.fragmentOffset = offset;
    this.fragmentLength = this.end - this.payload;
    this.moreFragments = more;
  }

  /** Steps over one extension header. False when there is nothing more to read behind it. */
  private skipExtension(view: DataView, captured: number): boolean {
    const at = this.payload;
    const type = this.protocol;
    this.malformed = at + EXTENSION > this.end;
    if (this.malformed || at + EXTENSION > captured) return false;
    this.protocol = view.getUint8(at);
    if (type === Protocol.fragment) {
      const flags = view.getUint16(at + 2);
      this.payload += EXTENSION;
      this.noteFragment(view.getInt32(at + 4), flags & ~7, (flags & 1) !== 0);
      return this.fragmentOffset === 0;
    }
    const units = view.getUint8(at + 1);
    this.payload += type === Protocol.ah ? (units + 2) * 4 : (units + 1) * 8;
    this.malformed = this.payload > this.end;
    return !this.malformed;
  }

  private readTransport(view: DataView, captured: number): void {
    while (this.version === 6 ? IS_EXTENSION[this.protocol] : this.protocol === Protocol.ah) {
      if (!this.skipExtension(view, captured)) return;
    }
    const { protocol, payload } = this;
    if (protocol !== TCP && protocol !== UDP && protocol !== SCTP) return;
    this.malformed = payload + 4 > this.end;
    if (this.malformed || payload + 4 > captured) return;
    this.hasPorts = true;
    this.ports = view.getInt32(payload);
  }

  /** Stirs both addresses into a hash. */
  hashAddresses(seed: number): number {
    const { addresses } = this;
    if (this.version === 4) return mix(mix(seed, addresses[SOURCE]), addresses[DESTINATION]);
    let hash = seed;
    for (let word = 0; word < 8; word++) hash = mix(hash, addresses[word]);
    return hash;
  }
}
