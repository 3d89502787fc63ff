/** The addresses by which policy judges a datagram (RFC 4301, sections 4.4.1 and 6.2). */
import type { Packet } from '../api.ts';
import { IPV6, versionOf } from '../headers/version.ts';
import { Protocol } from '../headers/view.ts';
import { addressesOf, readHeader, versionIn } from '../ip/datagram.ts';
import { ADVERTISEMENT, SOLICITATION } from '../ip/discovery.ts';
import { quoteIn, readIcmp } from '../ip/icmp.ts';
import { isLinkLocal, isMulticast } from '../ip/scope.ts';
import type { Tunnel } from './tunnel.ts';

export interface Selectors {
  source: Buffer;
  destination: Buffer;
  /** Whether they come from a datagram that this one quotes. */
  quoted: boolean;
}

/** Whether the datagram at `at` is one that the appliance has sealed. */
function isOwnEsp(packet: Packet, at: number, tunnels: readonly Tunnel[]): boolean {
  const [sender, receiver] = addressesOf(packet, at);
  if (!tunnels.some(({ plan }) => sender.equals(plan.local) && receiver.equals(plan.peer))) return false;
  return readHeader(packet, at)?.protocol === Protocol.esp;
}

/**
 * An ICMP error that quotes protected traffic is as secret as that, whichever router sent it, so it counts
 * as an answer to what it quotes. Undefined when such an error is addressed to anyone but the quoted sender.
 */
export function selectorsOf(packet: Packet, tunnels: readonly Tunnel[]): Selectors | undefined {
  const [source, destination] = addressesOf(packet);
  const at = quoteIn(packet);
  if (at !== undefined && at + versionIn(packet, at).headerSize <= packet.length) {
    const [sender, receiver] = addressesOf(packet, at);
    const covers = (tunnel: Tunnel): boolean =>
      tunnel.joins(sender, receiver) || tunnel.joins(receiver, sender);
    if (tunnels.some(covers)) {
      if (!sender.equals(destination)) return undefined;
      if (!isOwnEsp(packet, at, tunnels)) return { source: receiver, destination, quoted: true };
    }
  }
  return { source, destination, quoted: false };
}

/** What cannot leave its link, and what finds a peer on the same link, is never protected. */
export function isExempt(packet: Packet, destination: Buffer): boolean {
  if (isMulticast(destination) || isLinkLocal(destination)) return true;
  const type = versionOf(destination) === IPV6 && readIcmp(packet)?.type;
  return type === SOLICITATION || type === ADVERTISEMENT;
}
