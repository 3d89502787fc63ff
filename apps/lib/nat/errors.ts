/** ICMP errors about translated packets (RFC 5508, section 4). */
import type { Packet } from '../api.ts';
import { Ipv4View } from '../headers/ipv4.ts';
import { IcmpView } from '../headers/transport.ts';
import { IP } from '../ip/datagram.ts';
import { quoteIn } from '../ip/icmp.ts';
import { readTuple, reverse, type Tuple, writeTuple } from './tuple.ts';

/** Source quench is obsolete (RFC 6633), and a redirect means nothing beyond its own link. */
const UNTRANSLATED_TYPES = [4, 5];

const ipv4 = new Ipv4View();
const quote = new Ipv4View();
const icmp = new IcmpView();

function placeViews(packet: Packet): void {
  icmp.place(packet, ipv4.place(packet, IP).payload);
  quote.place(packet, icmp.payload);
}

/** Undefined unless the packet is an ICMP error to the source of what it quotes. */
export function quotedTuple(packet: Packet): Tuple | undefined {
  if (quoteIn(packet) === undefined) return undefined;
  placeViews(packet);
  const quoted = UNTRANSLATED_TYPES.includes(icmp.type) ? undefined : readTuple(packet, quote.at);
  return quoted?.source === ipv4.destination ? quoted : undefined;
}

/** The checksum of the quoted payload is not looked at, since part of what it covers is usually missing. */
export function isIntact(error: Packet): boolean {
  placeViews(error);
  return icmp.checksumValid(ipv4) && quote.checksumValid();
}

/** `translated` is what the flow's packets become in the direction in which the error travels. */
export function translateError(error: Packet, quoted: Tuple, translated: Tuple): void {
  placeViews(error);
  writeTuple(error, quote.at, quoted, reverse(translated));
  // A router on the hidden side is hidden too.
  if (translated.source !== quoted.destination) ipv4.source = translated.source;
  ipv4.destination = translated.destination;
  ipv4.updateChecksum();
  icmp.updateChecksum(ipv4);
}
