/** Turns the link layers that captures have into Ethernet, which is all that an application knows. */
import { ETHERNET_HEADER, EtherType } from '../../../apps/lib/headers/ethernet.ts';
import { LinkType } from '../../../apps/lib/pcap/format.ts';

export interface Link {
  /** The size of the header that an Ethernet header replaces. */
  header: number;
  /** The EtherType of the frame at `bytes[at]`, which holds at least `header` bytes and one more. */
  type(bytes: Buffer, at: number): number;
  /** Where the frame has its sender's MAC address, or -1. */
  sender?(bytes: Buffer, at: number): number;
}

const MAC_LENGTH = 6;
/** The sender of a frame whose link layer names none. */
const NEIGHBOUR = Buffer.from('026e7400ff01', 'hex');

/** Loopback headers number IPv6 differently on each system, so the datagram's own version decides. */
function ipAfter(header: number): Link {
  return { header, type: (bytes, at) => (bytes[at + header] >> 4 === 6 ? EtherType.ipv6 : EtherType.ipv4) };
}

export const ETHERNET: Link = { header: ETHERNET_HEADER, type: (bytes, at) => bytes.readUInt16BE(at + 12) };

export const LINKS = new Map<number, Link>([
  [LinkType.ethernet, ETHERNET],
  [LinkType.raw, ipAfter(0)],
  [LinkType.oldRaw, ipAfter(0)],
  [LinkType.oldOpenBsdRaw, ipAfter(0)],
  [LinkType.ipv4, ipAfter(0)],
  [LinkType.ipv6, ipAfter(0)],
  [LinkType.loopback, ipAfter(4)],
  [LinkType.openBsdLoopback, ipAfter(4)],
  [
    LinkType.cooked,
    {
      header: 16,
      type: (bytes, at) => bytes.readUInt16BE(at + 14),
      sender: (bytes, at) => (bytes.readUInt16BE(at + 4) === MAC_LENGTH ? at + 6 : -1),
    },
  ],
  [
    LinkType.cooked2,
    {
      header: 20,
      type: (bytes, at) => bytes.readUInt16BE(at),
      sender: (bytes, at) => (bytes[at + 11] === MAC_LENGTH ? at + 12 : -1),
    },
  ],
]);

export const LINK_NAMES = 'Ethernet, Linux cooked, raw IP and loopback';

/** Fills in the source and the type of the Ethernet header at `frame[to]`, from the record at `bytes[at]`. */
export function translate(link: Link, bytes: Buffer, at: number, frame: Buffer, to: number): void {
  const sender = link.sender?.(bytes, at) ?? -1;
  if (sender < 0) frame.set(NEIGHBOUR, to + MAC_LENGTH);
  else bytes.copy(frame, to + MAC_LENGTH, sender, sender + MAC_LENGTH);
  frame.writeUInt16BE(link.type(bytes, at), to + 2 * MAC_LENGTH);
}
