/** The Internet checksum (RFC 1071). */
import type { Packet } from './api.ts';

type Memory = Pick<Packet, 'view' | 'offset'>;

/** Adds `length` bytes, from `at` in the frame, to a 16-bit one's-complement sum. */
export function sumBytes({ view, offset }: Memory, at: number, length: number, initial = 0): number {
  let position = offset + at;
  const end = position + length;
  let sum = initial;
  for (; position + 4 <= end; position += 4) sum += view.getUint32(position);
  if (position + 2 <= end) {
    sum += view.getUint16(position);
    position += 2;
  }
  if (position < end) sum += view.getUint8(position) << 8;
  const high = Math.floor(sum / 0x1_0000_0000);
  return fold(high + (sum >>> 16) + (sum & 0xffff));
}

function fold(sum: number): number {
  const once = (sum >>> 16) + (sum & 0xffff);
  return (once + (once >>> 16)) & 0xffff;
}

/** The checksum of `length` bytes. It is 0 over data that holds its own right checksum. */
export function checksum(packet: Packet, at: number, length: number, initial = 0): number {
  return sumBytes(packet, at, length, initial) ^ 0xffff;
}

/** What a checksum becomes when a 16-bit word that it covers changes (RFC 1624, equation 3). */
export function adjustChecksum16(old: number, from: number, to: number): number {
  return fold((old ^ 0xffff) + (from ^ 0xffff) + to) ^ 0xffff;
}

/** The same for a 32-bit field, such as an IPv4 address. */
export function adjustChecksum32(old: number, from: number, to: number): number {
  return adjustChecksum16(adjustChecksum16(old, from >>> 16, to >>> 16), from & 0xffff, to & 0xffff);
}
