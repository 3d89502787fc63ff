import type { Packet } from '../api.ts';

/**
 * A window on one header of one packet. Make a view once and point it at each packet in turn: its
 * fields read and write the frame itself. Positions count from the start of the frame.
 */
export abstract class HeaderView {
  packet!: Packet;
  /** Where the header starts. */
  at = 0;

  /** Points the view at a header without checking it, as for one that is about to be written. */
  place(packet: Packet, at: number): this {
    this.packet = packet;
    this.at = at;
    return this;
  }

  /** Points the view at a header. False, and no field may be used, if it is cut short or malformed. */
  abstract read(packet: Packet, at: number): boolean;

  /** Copies `size` bytes from `bytes[from]` into the field that starts at `field`. */
  protected setBytes(field: number, size: number, bytes: Uint8Array, from: number): void {
    for (let byte = 0; byte < size; byte++) this.packet.setU8(this.at + field + byte, bytes[from + byte]);
  }
}

/** What a transport header needs from IPv4 or IPv6. */
export interface IpView {
  readonly version: number;
  /** The protocol of the payload. */
  readonly protocol: number;
  /** Where the payload starts, past any options or extension headers. */
  readonly payload: number;
  /** By the header's word. The frame can be longer, with padding, or shorter: see `complete`. */
  readonly payloadLength: number;
  /** Whether the frame holds the whole datagram. */
  readonly complete: boolean;
  /** The sum of the pseudo-header that TCP, UDP and ICMPv6 checksums cover. */
  pseudoSum(): number;
}

/** IANA's assigned Internet protocol numbers. */
export const Protocol = {
  hopByHop: 0,
  icmp: 1,
  ipv4: 4,
  tcp: 6,
  udp: 17,
  ipv6: 41,
  routing: 43,
  fragment: 44,
  esp: 50,
  ah: 51,
  icmpv6: 58,
  none: 59,
  destinationOptions: 60,
  sctp: 132,
  mobility: 135,
  hip: 139,
  shim6: 140,
} as const;
