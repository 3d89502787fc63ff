/** Access servers: how they are told apart, and what their clocks are worth. */
import type { Request } from './packet.ts';

/** RADIUS counts whole seconds. Times here are in milliseconds. */
export const SECOND = 1000;
/** An Event-Timestamp that is further behind shows a clock that was set back, not a late request. */
const LATEST = 1800 * SECOND;
/** So do requests that are all equally late for this many seconds. */
const STEADY_SECONDS = 60;

/** An access server under one name, as heard from one sender. */
export class Nas {
  readonly index: number;
  readonly address: string;
  readonly name: string;
  readonly sender: string;
  /** When it last said that all its sessions were over. */
  resetAt = 0;
  hasSessions = false;
  /** One of its sessions was also heard of from another sender, as happens behind a pair of proxies. */
  hasOtherSenders = false;
  /** Our time less its time stamp, in the promptest request. */
  private offset: number | undefined;
  /** The first of the latest requests, if they were all equally late. */
  private lag: { offset: number; stamp: number } | undefined;

  constructor(index: number, address: string, name: string, sender: string) {
    this.index = index;
    this.address = address;
    this.name = name;
    this.sender = sender;
  }

  /**
   * A request may name its server less fully than the last one did. A "namesake" has the same name from
   * another sender: it is this server through another proxy, or another one with the same factory settings.
   */
  relationTo(other: Nas): 'same' | 'namesake' | 'other' {
    const addressAgrees = this.address && other.address ? this.address === other.address : undefined;
    const nameAgrees = this.name && other.name ? this.name === other.name : undefined;
    if (addressAgrees === false || nameAgrees === false) return 'other';
    if (this.sender === other.sender) return 'same';
    return addressAgrees || nameAgrees ? 'namesake' : 'other';
  }

  /** When the event of a request happened at the latest, on our clock. The server's own may show any time. */
  timeOf({ delay = 0, stamp }: Request, now: number): number {
    const declared = now - delay * SECOND;
    if (stamp === 0) return declared;
    const offset = now - stamp * SECOND;
    this.offset ??= declared - stamp * SECOND;
    const lateness = offset - this.offset;
    if (lateness < 0 || lateness > LATEST || (delay === 0 && this.lagsSteadily(offset, lateness, stamp))) {
      if (delay === 0) this.offset = offset;
      this.lag = undefined;
      return declared;
    }
    return Math.min(declared, now - Math.floor(lateness / SECOND) * SECOND);
  }

  private lagsSteadily(offset: number, lateness: number, stamp: number): boolean {
    if (lateness < SECOND) this.lag = undefined;
    else if (!this.lag || Math.abs(offset - this.lag.offset) > 2 * SECOND) this.lag = { offset, stamp };
    return this.lag !== undefined && stamp - this.lag.stamp >= STEADY_SECONDS;
  }
}
