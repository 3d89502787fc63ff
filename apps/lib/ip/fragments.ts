/** Splits datagrams: RFC 791 section 3.2, and RFC 8200 section 4.5. */
import { randomInt } from 'node:crypto';
import type { Packet } from '../api.ts';
import { IPV4_HEADER, Ipv4Fragment, Ipv4View } from '../headers/ipv4.ts';
import { extensionLength, FragmentField, IPV6_HEADER, Ipv6Field } from '../headers/ipv6.ts';
import { NO_OPERATION, optionsIn } from '../headers/options.ts';
import { IPV4 } from '../headers/version.ts';
import { Protocol } from '../headers/view.ts';
import { type Buffers, copyBytes } from './buffers.ts';
import { finishHeader, IP, versionIn } from './datagram.ts';

export const FRAGMENT_HEADER = FragmentField.end;
const OPTION = { copied: 0x80, looseRoute: 131, strictRoute: 137 };

const ipv4 = new Ipv4View();

/** Where an IPv4 header ends in the frame. */
export function ipv4Payload(packet: Packet): number {
  return ipv4.place(packet, IP).payload;
}

function optionsOf(packet: Packet): Iterable<Buffer> {
  return optionsIn(packet.frame().subarray(IP + IPV4_HEADER, ipv4Payload(packet)));
}

export function isSourceRouted(packet: Packet): boolean {
  if (ipv4Payload(packet) === IP + IPV4_HEADER) return false;
  return [...optionsOf(packet)].some(([type]) => type === OPTION.looseRoute || type === OPTION.strictRoute);
}

/**
 * Where the headers of an IPv6 datagram that every fragment repeats end, and where the byte is that
 * names what follows them. With `until`, they end at the first header of that kind.
 */
export function repeatedHeaders(packet: Packet, until?: number): { end: number; nextAt: number } {
  let nextAt = IP + Ipv6Field.nextHeader;
  let end = IP + IPV6_HEADER;
  for (;;) {
    const next = packet.u8(nextAt);
    const options = next === Protocol.destinationOptions;
    const beforeRouting = options && (until !== undefined || packet.u8(end) === Protocol.routing);
    const after = end + extensionLength(packet, end, next);
    const repeated = next === Protocol.hopByHop || next === Protocol.routing || beforeRouting;
    if (!repeated || !(after <= packet.length)) return { end, nextAt };
    nextAt = end;
    end = after;
  }
}

/** Pieces of at most `mtu` bytes, or none when the headers alone fill that. The packet stays the caller's. */
export function fragment(packet: Packet, mtu: number, buffers: Buffers): Packet[] {
  const isIpv4 = versionIn(packet) === IPV4;
  const { end, nextAt } = isIpv4 ? { end: ipv4Payload(packet), nextAt: 0 } : repeatedHeaders(packet);
  const payload = isIpv4 ? end : end + FRAGMENT_HEADER;
  const step = (IP + mtu - payload) & ~7;
  const id = isIpv4 ? 0 : randomInt(2 ** 32);
  const pieces: Packet[] = [];
  for (let start = end; step > 0 && start < packet.length; start += step) {
    const stop = Math.min(start + step, packet.length);
    const more = stop < packet.length;
    const piece = buffers.make(payload + stop - start);
    copyBytes(packet, 0, end, piece, 0);
    copyBytes(packet, start, stop, piece, payload);
    if (isIpv4) {
      ipv4.place(piece, IP).fragmentField += (start - end) >> 3;
      if (more) ipv4.fragmentField |= Ipv4Fragment.more;
      for (const option of start > end ? optionsOf(piece) : []) {
        if (!(option[0] & OPTION.copied)) option.fill(NO_OPERATION);
      }
    } else {
      piece.setU8(nextAt, Protocol.fragment);
      piece.setU16(end, packet.u8(nextAt) << 8);
      piece.setU16(end + FragmentField.offset, (start - end) | (more ? 1 : 0));
      piece.setU32(end + FragmentField.id, id);
    }
    finishHeader(piece);
    pieces.push(piece);
  }
  return pieces;
}
