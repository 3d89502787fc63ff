import type { Packet } from '../api.ts';
import { TokenBucket } from './bucket.ts';
import { Red } from './red.ts';

export const FULL_FRAME = 1514;
/** Below this many bytes, RED would keep TCP from filling even a slow link. */
const LEAST_THRESHOLD = 4 * FULL_FRAME;
/** A queue ends at this many times the length from which RED drops. */
export const LONGEST_WAIT = 8;

export interface LinkOptions {
  /** Bits of Ethernet frame a second. */
  rate: number;
  /** Milliseconds at full rate that the link, or a queue, may make up for after a pause. */
  burst: number;
  /** Milliseconds of waiting, at a queue's full rate, from which RED drops. */
  delay: number;
  /** The packet buffers that all queues may hold together. Further packets wait as copies. */
  limit: number;
  /** Bytes that each frame takes on the link besides its own. */
  overhead?: number;
}

export function bytesIn(milliseconds: number, bitsPerSecond: number): number {
  return (milliseconds * bitsPerSecond) / 8000;
}

/** What a queue has seen. Times are microseconds. */
export class Statistics {
  packets = 0;
  bytes = 0;
  dropped = 0;
  totalDelay = 0;
  longestDelay = 0;
  /** How long packets were waiting, and the bytes sent in that time. */
  busyTime = 0;
  busyBytes = 0;
}

/** A share of a link. Make it with `Scheduler.queue`, which also runs it. */
export class Queue {
  /** Replace it to begin a new count. */
  statistics = new Statistics();
  readonly weight: number;
  /** Bits a second. */
  readonly rate: number;
  /** The bytes that may wait. */
  readonly limit: number;
  readonly bucket: TokenBucket;
  /** Replace it to drop by another rule. */
  red: Pick<Red, 'idle' | 'drops'>;
  readonly packets: Packet[] = [];
  /** Frames that wait in ordinary memory, behind all of `packets`. */
  readonly copies: Buffer[] = [];
  /** The time of each that waits. */
  readonly arrivals: number[] = [];
  bytes = 0;
  /** Its place in the scheduler's heaps: a virtual finish time, or the time when its bucket allows more. */
  key = 0;
  place = 0;
  virtualFinish = 0;
  lastSentAt = 0;
  /** When it was last empty. */
  busySince = 0;

  constructor(link: LinkOptions, weight: number, rate: number) {
    this.weight = weight;
    this.rate = Math.min(rate, link.rate);
    this.bucket = new TokenBucket(this.rate / 8, bytesIn(link.burst, this.rate));
    const low = Math.max(bytesIn(link.delay, this.rate), LEAST_THRESHOLD);
    this.red = new Red({ low, high: 3 * low });
    this.limit = LONGEST_WAIT * low;
  }
}
