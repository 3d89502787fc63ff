import type { Packet } from '../api.ts';
import { adjustChecksum16, adjustChecksum32 } from '../checksum.ts';
import { Ipv4View } from '../headers/ipv4.ts';
import { IcmpField, TcpField, UdpField } from '../headers/transport.ts';
import { Protocol } from '../headers/view.ts';
import { ECHO_REPLY, ECHO_REQUEST } from '../ip/icmp.ts';

export { ipv4Bytes as bytesOf } from '../addresses.ts';

/**
 * Names one direction of a flow. Addresses are unsigned numbers. An ICMP query's identifier is its
 * source port and a reply's its destination port; the other port is 0.
 */
export interface Tuple {
  protocol: number;
  source: number;
  sourcePort: number;
  destination: number;
  destinationPort: number;
}

/** Where each protocol keeps its checksum. */
const CHECKSUM_AT: Record<number, number> = {
  [Protocol.tcp]: TcpField.checksum,
  [Protocol.udp]: UdpField.checksum,
  [Protocol.icmp]: IcmpField.checksum,
};
/** Echo, timestamp and address mask (RFC 5508, REQ-10). */
export const ICMP_QUERIES = [ECHO_REQUEST, 13, 17];
const ICMP_REPLIES = [ECHO_REPLY, 14, 18];
/** An ICMP error quotes at least this much of the payload, which holds the ports. */
const QUOTED = 8;

const ipv4 = new Ipv4View();

export function reverse({ protocol, source, sourcePort, destination, destinationPort }: Tuple): Tuple {
  return {
    protocol,
    source: destination,
    sourcePort: destinationPort,
    destination: source,
    destinationPort: sourcePort,
  };
}

/** Of the datagram at `at`, which may be cut short. Undefined unless it is TCP, UDP or an ICMP query or reply. */
export function readTuple(packet: Packet, at: number): Tuple | undefined {
  if (!ipv4.read(packet, at) || ipv4.fragmentOffset !== 0) return undefined;
  const { protocol, source, destination, payload } = ipv4;
  if (!(protocol in CHECKSUM_AT) || payload + QUOTED > packet.length) return undefined;
  const tuple = { protocol, source, sourcePort: 0, destination, destinationPort: 0 };
  if (protocol !== Protocol.icmp) {
    tuple.sourcePort = packet.u16(payload);
    tuple.destinationPort = packet.u16(payload + UdpField.destinationPort);
  } else if (ICMP_QUERIES.includes(packet.u8(payload))) tuple.sourcePort = packet.u16(payload + IcmpField.id);
  else if (ICMP_REPLIES.includes(packet.u8(payload)))
    tuple.destinationPort = packet.u16(payload + IcmpField.id);
  else return undefined;
  return tuple;
}

function adjustForAddresses(sum: number, from: Tuple, to: Tuple): number {
  return adjustChecksum32(adjustChecksum32(sum, from.source, to.source), from.destination, to.destination);
}

/** Changes the tuple of the datagram at `at`. A checksum that was wrong stays wrong. */
export function writeTuple(packet: Packet, at: number, from: Tuple, to: Tuple): void {
  const { payload, protocol } = ipv4.place(packet, at);
  ipv4.source = to.source;
  ipv4.destination = to.destination;
  ipv4.checksum = adjustForAddresses(ipv4.checksum, from, to);
  if (protocol === Protocol.icmp) packet.setU16(payload + IcmpField.id, to.sourcePort | to.destinationPort);
  else {
    packet.setU16(payload, to.sourcePort);
    packet.setU16(payload + UdpField.destinationPort, to.destinationPort);
  }

  const field = payload + CHECKSUM_AT[protocol];
  if (field + 2 > packet.length || (protocol === Protocol.udp && packet.u16(field) === 0)) return;
  let sum = adjustChecksum16(packet.u16(field), from.sourcePort, to.sourcePort);
  sum = adjustChecksum16(sum, from.destinationPort, to.destinationPort);
  if (protocol !== Protocol.icmp) sum = adjustForAddresses(sum, from, to);
  // In UDP, 0 means that there is no checksum. A message of all zeros needs the other form too.
  packet.setU16(field, sum === 0 && protocol !== Protocol.tcp ? 0xffff : sum);
}
