/** What TCP and UDP end points have in common. */

import { randomInt } from 'node:crypto';
import { UdpField } from './headers/transport.ts';
import type { Link } from './ip/link.ts';

export interface Peer {
  /** 4 or 16 bytes. */
  address: Uint8Array;
  port: number;
  /** The appliance's own address in the exchange. The default is the one that the route suggests. */
  local?: Uint8Array;
  /** Needed only for a link-local or multicast address. */
  link?: Link;
}

/** RFC 6335 section 6. */
const DYNAMIC = { first: 49152, count: 16384 };

/** A free port that is hard to guess (RFC 6056 section 3.3.1), or undefined when there is none. */
export function ephemeralPort(isFree: (port: number) => boolean): number | undefined {
  const start = randomInt(DYNAMIC.count);
  for (let step = 0; step < DYNAMIC.count; step++) {
    const port = DYNAMIC.first + ((start + step) % DYNAMIC.count);
    if (isFree(port)) return port;
  }
  return undefined;
}

/** The source port and the destination port, with which both headers start. */
export function portsOf(header: Buffer): [number, number] {
  return [header.readUInt16BE(UdpField.sourcePort), header.readUInt16BE(UdpField.destinationPort)];
}
