/** TCP, UDP and ICMP. Setters leave the checksum alone, and checksums are of unfragmented datagrams. */

import type { Packet } from '../api.ts';
import { checksum } from '../checksum.ts';
import { withFields } from './fields.ts';
import { HeaderView, type IpView } from './view.ts';

/** Without options. */
export const TCP_HEADER = 20;
export const UDP_HEADER = 8;
export const ICMP_HEADER = 8;

export const TcpFlag = { fin: 1, syn: 2, rst: 4, psh: 8, ack: 16, urg: 32, ece: 64, cwr: 128 } as const;

/** Where each field starts (RFC 9293, section 3.1). */
export const TcpField = {
  sourcePort: 0,
  destinationPort: 2,
  sequence: 4,
  acknowledgment: 8,
  /** The header's length in words, in the upper four bits. */
  dataOffset: 12,
  /** A set of `TcpFlag`. */
  flags: 13,
  window: 14,
  checksum: 16,
  urgentPointer: 18,
} as const;

/** RFC 768. `length` includes the header. */
export const UdpField = { sourcePort: 0, destinationPort: 2, length: 4, checksum: 6 } as const;

/** RFC 792 and RFC 4443. `id` and `sequence` are those of an echo request or reply. */
export const IcmpField = { type: 0, code: 1, checksum: 2, id: 4, sequence: 6 } as const;

abstract class TransportView extends HeaderView {
  declare checksum: number;
  abstract get payload(): number;

  read(packet: Packet, at: number): boolean {
    return this.place(packet, at).payload <= packet.length;
  }

  /** False too when the frame lacks part of the datagram. */
  checksumValid(ip: IpView): boolean {
    return ip.complete && this.compute(ip) === 0;
  }

  /** The IP header must be finished first. */
  updateChecksum(ip: IpView): void {
    this.checksum = 0;
    this.checksum = this.compute(ip);
  }

  protected compute(ip: IpView): number {
    return checksum(this.packet, this.at, ip.payloadLength, ip.pseudoSum());
  }
}

export class TcpView extends withFields(TransportView, TcpField, TCP_HEADER) {
  override read(packet: Packet, at: number): boolean {
    return at + TCP_HEADER <= packet.length && super.read(packet, at) && this.headerLength >= TCP_HEADER;
  }

  /** In bytes. */
  get headerLength(): number {
    return (this.dataOffset >> 4) << 2;
  }
  set headerLength(value: number) {
    this.dataOffset = value << 2;
  }

  get payload(): number {
    return this.at + this.headerLength;
  }
}

export class UdpView extends withFields(TransportView, UdpField, UDP_HEADER) {
  get payload(): number {
    return this.at + UDP_HEADER;
  }

  /** A checksum of 0 means that there is none, which only IPv4 allows. */
  override checksumValid(ip: IpView): boolean {
    return this.checksum === 0 ? ip.version === 4 : super.checksumValid(ip);
  }

  override updateChecksum(ip: IpView): void {
    super.updateChecksum(ip);
    if (this.checksum === 0) this.checksum = 0xffff;
  }
}

/** `parameter` is the bytes of `id` and `sequence` in other messages, such as the MTU in "packet too big". */
const WithParameter = withFields(TransportView, { parameter: IcmpField.id }, ICMP_HEADER);

export class IcmpView extends withFields(WithParameter, IcmpField, ICMP_HEADER) {
  get payload(): number {
    return this.at + ICMP_HEADER;
  }

  protected override compute(ip: IpView): number {
    return ip.version === 4 ? checksum(this.packet, this.at, ip.payloadLength) : super.compute(ip);
  }
}
