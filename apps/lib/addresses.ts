/** Addresses to and from text. These allocate, so call them at set-up and not for each packet. */

import { isIPv4, isIPv6 } from 'node:net';
import { IPV4, versionOf } from './headers/version.ts';

/** A network, or an interface's address with its network's length. */
export interface Cidr {
  /** 4 or 16 bytes, as written: the bits past `length` are not cleared. */
  address: Uint8Array;
  length: number;
}

const IPV6_GROUPS = 8;

function refuse(text: string, example: string): never {
  throw new RangeError(`${JSON.stringify(text)} is not ${example}`);
}

/** Six pairs of hexadecimal digits, with colons or hyphens between them. */
export function parseMac(text: string): Uint8Array {
  const pairs = text.trim().split(/[:-]/);
  if (pairs.length !== 6 || !pairs.every((pair) => /^[0-9a-f]{2}$/i.test(pair))) {
    refuse(text, 'a MAC address, such as "02:00:00:00:00:01"');
  }
  return Uint8Array.from(pairs, (pair) => Number.parseInt(pair, 16));
}

export function formatMac(bytes: Uint8Array, at = 0): string {
  return Array.from(bytes.subarray(at, at + 6), (byte) => byte.toString(16).padStart(2, '0')).join(':');
}

/** An unsigned number, as `Packet.u32` and the header views give it. */
export function parseIpv4(text: string): number {
  if (!isIPv4(text.trim())) refuse(text, 'an IPv4 address, such as "192.0.2.1"');
  return text.split('.').reduce((address, part) => address * 256 + Number(part), 0);
}

export function formatIpv4(address: number): string {
  return `${address >>> 24}.${(address >>> 16) & 255}.${(address >>> 8) & 255}.${address & 255}`;
}

export function ipv4Bytes(address: number): Uint8Array {
  return Uint8Array.of(address >>> 24, address >>> 16, address >>> 8, address);
}

function groupsOf(text: string): number[] {
  return (text ? text.split(':') : []).flatMap((group) => {
    if (!group.includes('.')) return Number.parseInt(group, 16);
    const address = parseIpv4(group);
    return [address >>> 16, address & 0xffff];
  });
}

export function parseIpv6(text: string): Uint8Array {
  if (!isIPv6(text.trim()) || text.includes('%')) refuse(text, 'an IPv6 address, such as "2001:db8::1"');
  const [head, tail = []] = text.trim().split('::').map(groupsOf);
  const groups = [...head, ...Array(IPV6_GROUPS - head.length - tail.length).fill(0), ...tail];
  return Uint8Array.from(groups.flatMap((group) => [group >> 8, group & 255]));
}

/** The short form of RFC 5952, section 4. */
export function formatIpv6(bytes: Uint8Array, at = 0): string {
  const groups = Array.from({ length: IPV6_GROUPS }, (_, group) =>
    ((bytes[at + 2 * group] << 8) | bytes[at + 2 * group + 1]).toString(16),
  );
  let longest = 1;
  let end = 0;
  for (let group = 0, zeros = 0; group < IPV6_GROUPS; group++) {
    zeros = groups[group] === '0' ? zeros + 1 : 0;
    if (zeros > longest) [longest, end] = [zeros, group + 1];
  }
  if (end === 0) return groups.join(':');
  return `${groups.slice(0, end - longest).join(':')}::${groups.slice(end).join(':')}`;
}

/** Either family, as 4 or 16 bytes. */
export function parseIp(text: string): Uint8Array {
  return text.includes(':') ? parseIpv6(text) : ipv4Bytes(parseIpv4(text));
}

export function formatIp(address: Uint8Array): string {
  return versionOf(address) === IPV4 ? address.join('.') : formatIpv6(address);
}

/** An address without a length is a network of one. */
export function parseCidr(text: string): Cidr {
  const [host, digits, ...rest] = text.trim().split('/');
  const address = parseIp(host);
  const bits = address.length * 8;
  if (digits === undefined) return { address, length: bits };
  if (rest.length > 0 || !/^\d{1,3}$/.test(digits) || Number(digits) > bits) {
    refuse(text, `an address with a prefix length from 0 to ${bits}`);
  }
  return { address, length: Number(digits) };
}

/** The address of "192.0.2.10/24", as text. */
export function hostOf(cidr: string): string {
  return formatIp(parseCidr(cidr).address);
}

/** Whether the address at `bytes[at]`, which must be of the same family, is in `network`. No allocation. */
export function inNetwork(network: Cidr, bytes: Uint8Array, at = 0): boolean {
  const { address, length } = network;
  const whole = length >> 3;
  for (let byte = 0; byte < whole; byte++) if (address[byte] !== bytes[at + byte]) return false;
  const bits = length & 7;
  return bits === 0 || (address[whole] ^ bytes[at + whole]) >> (8 - bits) === 0;
}
