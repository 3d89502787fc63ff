/** What lies on either side of a connection: its user above, and the path below. */
import type { Clock } from '../alarm.ts';
import type { Counter } from '../api.ts';
import type { CongestionControl } from './congestion.ts';
import type { Segment } from './segment.ts';

/** "open" covers the states from ESTABLISHED to LAST-ACK, as each direction ends by itself. */
export type State = 'syn-sent' | 'syn-received' | 'open' | 'time-wait' | 'closed';
export type Failure = 'refused' | 'unreachable' | 'reset' | 'timeout' | 'aborted';

export interface ConnectionHandlers {
  open?(): void;
  data?(data: Buffer): void;
  /** The peer will send no more. */
  end?(): void;
  /** There is room again after `write` returned false. */
  drain?(): void;
  /** The last call. `failure` is undefined after an orderly close. */
  close?(failure: Failure | undefined): void;
}

/** What a connection needs from its environment. */
export interface Path {
  clock: Clock;
  /** The longest segment that is known to reach the peer. */
  mss(): number;
  /** Bytes, for each direction. */
  buffer: number;
  /** Microseconds without progress after which the connection is reset. */
  idleTimeout: number;
  congestion(mss: number): CongestionControl;
  counters: { retransmissions: Counter; unacceptable: Counter };
  send(segment: Segment): void;
  changed(state: State): void;
}
