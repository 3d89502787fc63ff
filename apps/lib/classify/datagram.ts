import type { Packet } from '../api.ts';
import { ETHERNET_HEADER, EtherType } from '../headers/ethernet.ts';
import { IPV4_HEADER, Ipv4Field, Ipv4Fragment, Ipv4View } from '../headers/ipv4.ts';
import {
  extensionLength,
  FragmentField,
  IPV6_ADDRESSES,
  IPV6_HEADER,
  Ipv6View,
  SHORTEST_EXTENSION,
} from '../headers/ipv6.ts';
import { Protocol } from '../headers/view.ts';
import { Encapsulation } from './encapsulation.ts';
import { mix } from './hash.ts';

const ETHERTYPE_AT = 12;

const { tcp: TCP, udp: UDP } = Protocol;
const USUAL_HEADERS = ETHERNET_HEADER + IPV4_HEADER + 4;
/** The EtherType, then IP version 4 with a header of five words. */
const USUAL_START = (EtherType.ipv4 << 8) | 0x45;
/** Of flags, fragment offset, time to live and protocol, it leaves only the protocol unless in a fragment. */
const USUAL_MASK = ((Ipv4Fragment.more | Ipv4Fragment.offset) << 16) | 0xff;

/** The most that padding and a frame check sequence can make of a shorter payload. */
const PADDED = 50;

/** Only a damaged capture claims a longer frame. */
const MOST_BYTES = 1 << 20;

export const SCTP = Protocol.sctp;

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
  private readonly ipv4 = new Ipv4View();
  private readonly ipv6 = new Ipv6View();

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
    this.bytes = this.linkPayload;
    if (type === EtherType.ipv4) this.readIpv4(packet, link.payload);
    else this.readIpv6(packet, link.payload);
  }

  /** Takes the header's length if the frame bears it out, and says whether the addresses were captured. */
  private accept(sound: boolean, length: number, header: number, capturedBytes: number): boolean {
    this.malformed = !sound || length > this.bytes;
    if (this.malformed) return false;
    this.bytes = length;
    this.malformed = capturedBytes < header;
    return !this.malformed;
  }

  private readIpv4(packet: Packet, at: number): void {
    const ip = this.ipv4.place(packet, at);
    const header = at + Ipv4Field.id <= packet.length && ip.version === 4 ? ip.headerLength : 0;
    // A host that leaves segmentation to its adapter may leave the length to it too.
    const length = header > 0 ? ip.totalLength || this.bytes : 0;
    if (!this.accept(header >= IPV4_HEADER && length >= header, length, IPV4_HEADER, packet.length - at))
      return;
    this.version = 4;
    this.addresses[SOURCE] = ip.source;
    this.addresses[DESTINATION] = ip.destination;
    let { protocol, payload } = ip;
    const end = at + length;
    if (ip.fragmented) this.noteFragment(ip, (protocol << 16) | ip.id, end - payload);
    const first = !this.fragment || this.fragmentOffset === 0;
    while (
      first &&
      protocol === Protocol.ah &&
      payload + SHORTEST_EXTENSION <= Math.min(end, packet.length)
    ) {
      protocol = packet.u8(payload);
      payload += extensionLength(packet, payload, Protocol.ah);
    }
    this.malformed = payload + (first && protocol === Protocol.ah ? SHORTEST_EXTENSION : 0) > end;
    this.readTransport(packet, protocol, payload, end);
  }

  private readIpv6(packet: Packet, at: number): void {
    const ip = this.ipv6.place(packet, at);
    const sound = at + IPV6_ADDRESSES <= packet.length && ip.version === 6;
    let length = sound ? IPV6_HEADER + ip.length : 0;
    // No length, yet a payload: segmentation offload, or a jumbogram (RFC 2675).
    if (length === IPV6_HEADER && this.bytes > PADDED) length = this.bytes;
    if (!this.accept(sound, length, IPV6_HEADER, packet.length - at)) return;
    this.version = 6;
    const source = ip.sourceOffset;
    for (let word = 0; word < 8; word++) this.addresses[word] = packet.view.getInt32(source + word * 4);
    const end = at + length;
    this.malformed = !ip.skipExtensions(end);
    if (ip.fragmented) this.noteFragment(ip, ip.id | 0, end - ip.fragmentAt - FragmentField.end);
    this.readTransport(packet, ip.protocol, ip.payload, end);
  }

  private noteFragment(ip: Ipv4View | Ipv6View, id: number, length: number): void {
    this.fragment = true;
    this.fragmentId = id;
    this.fragmentOffset = ip.fragmentOffset;
    this.fragmentLength = length;
    this.moreFragments = ip.moreFragments;
  }

  private readTransport(packet: Packet, protocol: number, payload: number, end: number): void {
    this.protocol = protocol;
    this.payload = packet.offset + payload;
    this.end = packet.offset + end;
    if (this.malformed || (this.fragment && this.fragmentOffset > 0)) return;
    if (protocol !== TCP && protocol !== UDP && protocol !== SCTP) return;
    this.malformed = payload + 4 > end;
    if (this.malformed || payload + 4 > packet.length) return;
    this.hasPorts = true;
    this.ports = packet.view.getInt32(this.payload);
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
