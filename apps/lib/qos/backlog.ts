/** The memory for waiting packets, shared so that no queue's backlog costs another a packet. */
import { MILLISECOND } from '../alarm.ts';
import { FULL_FRAME, type LinkOptions, LONGEST_WAIT, type Queue } from './queue.ts';

/** About what a waiting frame takes besides its own bytes. */
const OVERHEAD = 200;
/** Each queue has this much to itself, whatever the others hold. */
const RESERVE = 4 * (FULL_FRAME + OVERHEAD);
/** All queues share this, for what exceeds their reserves. */
const SHARED = 16 * 2 ** 20;

function costOf({ bytes, arrivals }: Queue): number {
  return bytes + arrivals.length * OVERHEAD;
}

function beyondReserve(queue: Queue): number {
  return Math.max(0, costOf(queue) - RESERVE);
}

export class Backlog {
  readonly #mostPackets: number;
  /** A queue that stays busy for longer holds a standing backlog, not a burst. */
  readonly #burstTime: number;
  #shared = 0;

  constructor({ limit, delay }: LinkOptions) {
    this.#mostPackets = limit / 2;
    this.#burstTime = LONGEST_WAIT * delay * MILLISECOND;
  }

  /** Standing backlogs leave half of the shared memory to bursts, and no queue holds more than is free. */
  hasRoom(queue: Queue, now: number): boolean {
    if (queue.bytes >= queue.limit || queue.arrivals.length >= this.#mostPackets) return false;
    if (costOf(queue) < RESERVE) return true;
    const allowed = now - queue.busySince > this.#burstTime ? SHARED / 2 : SHARED;
    return beyondReserve(queue) < allowed - this.#shared;
  }

  add(queue: Queue, length: number, now: number): void {
    if (queue.arrivals.length === 0) queue.busySince = now;
    this.#shared -= beyondReserve(queue);
    queue.bytes += length;
    queue.arrivals.push(now);
    this.#shared += beyondReserve(queue);
  }

  /** Returns when the queue's first packet arrived. */
  removeFirst(queue: Queue, length: number): number {
    this.#shared -= beyondReserve(queue);
    queue.bytes -= length;
    const arrival = queue.arrivals.shift() as number;
    this.#shared += beyondReserve(queue);
    return arrival;
  }
}
