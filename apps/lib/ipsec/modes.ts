/** Where ESP goes in a datagram: around all of it, or after its IP header (RFC 4303, section 3.1). */

import type { Packet } from '../api.ts';
import { Ipv4Field } from '../headers/ipv4.ts';
import { IPV4, IPV6 } from '../headers/version.ts';
import { Protocol } from '../headers/view.ts';
import type { Buffers } from '../ip/buffers.ts';
import { finishHeader, IP, versionIn } from '../ip/datagram.ts';
import { ipv4Payload, repeatedHeaders } from '../ip/fragments.ts';
import type { Contents } from './esp.ts';

const ECN = 3;
const CONGESTED = 3;

/** Where the headers that stay readable end, and where the byte is that names what follows them. */
export function clearHeaders(packet: Packet): { end: number; nextAt: number } {
  if (versionIn(packet) === IPV4) return { end: ipv4Payload(packet), nextAt: IP + Ipv4Field.protocol };
  return repeatedHeaders(packet, Protocol.esp);
}

/** A new datagram with the same readable headers, and another payload. */
export function withPayload(packet: Packet, protocol: number, parts: Buffer[], buffers: Buffers): Packet {
  const { end, nextAt } = clearHeaders(packet);
  const changed = buffers.join([packet.frame().subarray(0, end), ...parts]);
  changed.setU8(nextAt, protocol);
  finishHeader(changed);
  return changed;
}

export function wrap(packet: Packet): Contents {
  return {
    protocol: versionIn(packet) === IPV4 ? Protocol.ipv4 : Protocol.ipv6,
    payload: packet.frame().subarray(IP),
  };
}

/** The datagram that a tunnel carried, unchecked, or undefined when it carried something else. */
export function unwrap({ protocol, payload }: Contents, buffers: Buffers): Packet | undefined {
  const version = protocol === Protocol.ipv4 ? IPV4 : protocol === Protocol.ipv6 && IPV6;
  if (!version || payload[0] >> 4 !== version.number) return undefined;
  const packet = buffers.join([payload], IP);
  packet.setU16(IP - 2, version.etherType);
  return packet;
}

/** Carries a router's mark of congestion from the outer header to the inner (RFC 6040). False means drop. */
export function inheritCongestion(inner: Packet, outerClass: number): boolean {
  if ((outerClass & ECN) !== CONGESTED) return true;
  const shift = versionIn(inner) === IPV4 ? 0 : 4;
  if (((inner.u8(IP + 1) >> shift) & ECN) === 0) return false;
  inner.setU8(IP + 1, inner.u8(IP + 1) | (CONGESTED << shift));
  finishHeader(inner);
  return true;
}
