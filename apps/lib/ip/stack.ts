import type { Packet } from '../api.ts';
import type { Buffers } from './buffers.ts';
import type { Delivery, ProtocolHandler, PseudoHeader } from './datagram.ts';
import type { Link } from './link.ts';
import type { Neighbours } from './neighbours.ts';
import type { RouteTable } from './routes.ts';

/** What ICMP and neighbour discovery use of `Ip`, which describes each member. */
export interface Stack {
  readonly forwarding: boolean;
  readonly routes: RouteTable;
  readonly buffers: Buffers;
  readonly neighbours: Neighbours;
  readonly handlers: Map<number, ProtocolHandler>;
  owns(address: Uint8Array): boolean;
  sourceFor(destination: Uint8Array): Uint8Array | undefined;
  pathMtu(destination: Uint8Array): number;
  build(header: PseudoHeader, parts: readonly Uint8Array[], delivery: Delivery): Packet;
  originate(packet: Packet, link: Link | undefined): boolean;
  transmit(packet: Packet, link: Link, gateway: Uint8Array | undefined): boolean;
}
