import type { Packet } from '../api.ts';
import { adjustChecksum16, checksum, sumBytes } from '../checksum.ts';
import { withFields } from './fields.ts';
import { HeaderView, type IpView } from './view.ts';

/** Without options. */
export const IPV4_HEADER = 20;

/** Where each field starts (RFC 791, section 3.1). */
export const Ipv4Field = {
  versionAndLength: 0,
  /** DSCP and ECN. */
  trafficClass: 1,
  totalLength: 2,
  id: 4,
  /** The flags and the fragment offset together: see `Ipv4Fragment`. */
  fragmentField: 6,
  ttl: 8,
  protocol: 9,
  checksum: 10,
  source: 12,
  destination: 16,
} as const;

export const Ipv4Fragment = { dont: 0x4000, more: 0x2000, offset: 0x1fff } as const;

/** Setters leave the checksum alone. */
export class Ipv4View extends withFields(HeaderView, Ipv4Field, IPV4_HEADER) implements IpView {
  read(packet: Packet, at: number): boolean {
    this.place(packet, at);
    if (at + IPV4_HEADER > packet.length || this.version !== 4) return false;
    const { headerLength } = this;
    return (
      headerLength >= IPV4_HEADER && at + headerLength <= packet.length && this.totalLength >= headerLength
    );
  }

  get version(): number {
    return this.versionAndLength >> 4;
  }

  /** In bytes. Setting it also sets the version. */
  get headerLength(): number {
    return (this.versionAndLength & 15) << 2;
  }
  set headerLength(value: number) {
    this.versionAndLength = 0x40 | (value >> 2);
  }

  get dontFragment(): boolean {
    return (this.fragmentField & Ipv4Fragment.dont) !== 0;
  }

  get moreFragments(): boolean {
    return (this.fragmentField & Ipv4Fragment.more) !== 0;
  }

  /** In bytes. Only at 0 does the payload start with a transport header. */
  get fragmentOffset(): number {
    return (this.fragmentField & Ipv4Fragment.offset) << 3;
  }

  get fragmented(): boolean {
    return (this.fragmentField & (Ipv4Fragment.more | Ipv4Fragment.offset)) !== 0;
  }

  get payload(): number {
    return this.at + this.headerLength;
  }

  get payloadLength(): number {
    return this.totalLength - this.headerLength;
  }

  get complete(): boolean {
    return this.at + this.totalLength <= this.packet.length;
  }

  checksumValid(): boolean {
    return checksum(this.packet, this.at, this.headerLength) === 0;
  }

  updateChecksum(): void {
    this.checksum = 0;
    this.checksum = checksum(this.packet, this.at, this.headerLength);
  }

  /** Takes one from a time to live above 0, and keeps the checksum right. */
  decrementTtl(): void {
    const { ttl } = this;
    this.ttl = ttl - 1;
    this.checksum = adjustChecksum16(this.checksum, ttl << 8, (ttl - 1) << 8);
  }

  pseudoSum(): number {
    const { source } = Ipv4Field;
    return sumBytes(this.packet, this.at + source, IPV4_HEADER - source, this.protocol + this.payloadLength);
  }
}
