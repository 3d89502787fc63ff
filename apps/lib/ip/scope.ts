/** Kinds of address. Each function takes a whole address, or the `size` bytes at `bytes[at]`. */
import { IPV4, versionOf } from '../headers/version.ts';

export function sameBytes(address: Uint8Array, bytes: Uint8Array, at = 0, size = address.length): boolean {
  for (let byte = address.length - 1; byte >= 0; byte--) if (address[byte] !== bytes[at + byte]) return false;
  return size === address.length;
}

/** False for multicast, broadcast, loopback and unspecified addresses (RFC 1812 section 5.3.7, RFC 4291). */
export function isUnicast(bytes: Uint8Array, at = 0, size = bytes.length): boolean {
  const first = bytes[at];
  return first !== 0 && (versionOf(size) === IPV4 ? first !== 127 && first < 224 : first !== 0xff);
}

export function isMulticast(bytes: Uint8Array, at = 0, size = bytes.length): boolean {
  return bytes[at] >= (versionOf(size) === IPV4 ? 224 : 0xff);
}

/** 169.254.0.0/16 and fe80::/10, which no router passes on. */
export function isLinkLocal(bytes: Uint8Array, at = 0, size = bytes.length): boolean {
  if (versionOf(size) === IPV4) return bytes[at] === 169 && bytes[at + 1] === 254;
  return bytes[at] === 0xfe && (bytes[at + 1] & 0xc0) === 0x80;
}
