import { MILLISECOND, SECOND } from '../alarm.ts';
import { backOff } from '../back-off.ts';

/** Decides how many bytes may be in the network. Give `Tcp` another to change the algorithm. */
export interface CongestionControl {
  readonly window: number;
  /** New bytes have arrived, outside recovery and while the window was what held the sender back. */
  acknowledged(bytes: number): void;
  /** Called once for all the losses of one round trip. */
  lost(inFlight: number): void;
  timedOut(inFlight: number): void;
}

/** RFC 6928. */
const INITIAL_SEGMENTS = 10;

/** Slow start and congestion avoidance (RFC 5681), counting bytes (RFC 3465). */
export class Reno implements CongestionControl {
  window: number;
  readonly #mss: number;
  #threshold = Number.POSITIVE_INFINITY;

  constructor(mss: number) {
    this.#mss = mss;
    this.window = INITIAL_SEGMENTS * mss;
  }

  acknowledged(bytes: number): void {
    if (this.window < this.#threshold) this.window += Math.min(bytes, 2 * this.#mss);
    else this.window += (this.#mss * Math.min(bytes, this.window)) / this.window;
  }

  lost(inFlight: number): void {
    this.#threshold = Math.max(Math.min(inFlight, this.window) / 2, 2 * this.#mss);
    this.window = this.#threshold;
  }

  timedOut(inFlight: number): void {
    this.lost(inFlight);
    this.window = this.#mss;
  }
}

export const INITIAL_TIMEOUT = SECOND;
/** RFC 6298 asks for a second; Linux uses this, and FreeBSD little more. */
const MIN_TIMEOUT = 200 * MILLISECOND;
const MAX_TIMEOUT = 60 * SECOND;

/** The round-trip time and the retransmission time-out (RFC 6298), in microseconds. */
export class RoundTrip {
  smoothed = INITIAL_TIMEOUT / 3;
  latest = this.smoothed;
  least = Number.POSITIVE_INFINITY;
  #variation = this.smoothed / 2;

  sample(time: number): void {
    if (this.least === Number.POSITIVE_INFINITY) {
      this.smoothed = time;
      this.#variation = time / 2;
    } else {
      this.#variation += (Math.abs(this.smoothed - time) - this.#variation) / 4;
      this.smoothed += (time - this.smoothed) / 8;
    }
    this.latest = time;
    this.least = Math.min(this.least, time);
  }

  /** The time-out after `failures` of them in a row. */
  timeout(failures: number): number {
    const first = Math.max(MIN_TIMEOUT, this.smoothed + 4 * this.#variation);
    return backOff(first, failures, MAX_TIMEOUT);
  }
}
