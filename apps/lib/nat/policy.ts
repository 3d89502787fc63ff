import type { Counter, Packet } from '../api.ts';
import type { Link } from '../ip/link.ts';
import type { Tuple } from './tuple.ts';

export interface Translation {
  /** What the flow's first packet becomes. */
  tuple: Tuple;
  /** What `Translator.abandon` and `Reclaim` know the flow by. */
  owner?: object;
  /** A second thing that `Reclaim` knows it by, such as the ports of which it uses one. */
  pool?: object;
  /** Whether the flow's far end has failed, so that a new connection must not follow the flow there. */
  failed?(): boolean;
  /** Called once: when a TCP connection has closed, or else when the flow is abandoned or forgotten. */
  finish?(): void;
  /** Called once, when the flow is forgotten. */
  release?(): void;
}

/** Ends the flow of this owner or pool that will be missed least. False when each is in use. */
export type Reclaim = (group: object) => boolean;

export interface Policy {
  /** Seconds of silence after which an established connection may make room in a full table. */
  readonly staleAfter?: number;
  /** Decides on a packet of no known flow. Undefined leaves it to `passes`; a counter drops it. */
  open(tuple: Tuple, from: Link, reclaim?: Reclaim): Translation | Counter | undefined;
  /** Whether a datagram that is not translated, and not for the appliance, may be routed as it is. */
  passes(packet: Packet, from: Link): boolean;
  /** Sees a packet that is dropped because there is no room for its flow. */
  refused?(packet: Packet, from: Link): void;
}
