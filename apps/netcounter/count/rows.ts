import { alignedWords } from '../../lib/classify/cache-line.ts';
import { measure, SUMS } from '../measures.ts';

/** The coarse clock ticks every 2^24 microseconds. */
const COARSE_TICK = 1 << 24;

/** A time, also as two small integers, so that no packet needs floating-point arithmetic. */
export class Moment {
  /** As `net.now`. */
  micros = Number.NaN;
  /** Its low 32 bits, which wrap. */
  fine = 0;
  coarse = 0;

  set(micros: number): void {
    this.micros = micros;
    this.fine = micros | 0;
    this.coarse = (micros / COARSE_TICK) | 0;
  }
}

// A row is the sums and then these: with the shipped measures, the 64 bytes of a cache line.
const LAST_FINE = SUMS;
const LAST_COARSE = SUMS + 1;
/** Packets until the next carry, or 0 before the row's first. */
const COUNTDOWN = SUMS + 2;
const STRIDE = SUMS + 3;

/** So many packets of 2^20 each cannot overflow a sum of 31 bits that holds `LOW_BITS` at first. */
const PACKETS_PER_CARRY = 1024;
const LOW_BITS = 22;

/** The sums of each record. They are exact up to 2^53: each has a low word and a seldom touched high one. */
export class Rows {
  declare private readonly low: Int32Array;
  declare private readonly high: Int32Array;
  /** Memory that was never written costs nothing, so `clear` leaves it alone. */
  private rowsCarried = 0;

  constructor(count: number) {
    this.low = alignedWords(count * STRIDE);
    this.high = new Int32Array(count * SUMS);
  }

  add(row: number, bytes: number, newFlows: number, { fine, coarse }: Moment): void {
    const { low } = this;
    const at = row * STRIDE;
    let pause = coarse - low[at + LAST_COARSE] > 1 ? COARSE_TICK : (fine - low[at + LAST_FINE]) | 0;
    if (--low[at + COUNTDOWN] <= 0 && this.renew(row)) pause = -1;
    if (pause !== 0) {
      low[at + LAST_FINE] = fine;
      low[at + LAST_COARSE] = coarse;
    }
    measure(low, at, bytes, newFlows, pause);
  }

  /** Reads a word of each row into `scratch`. A negative row stands for none. */
  prefetch(rows: Int32Array, scratch: Int32Array, count: number): void {
    const { low } = this;
    for (let index = 0; index < count; index++) scratch[index] = low[Math.max(0, rows[index]) * STRIDE];
  }

  /** Makes room in the low words for more packets. True when the row is new. */
  private renew(row: number): boolean {
    const { low, high } = this;
    const at = row * STRIDE;
    const isNew = low[at + COUNTDOWN] < 0;
    low[at + COUNTDOWN] = PACKETS_PER_CARRY;
    if (isNew) return true;
    for (let sum = 0; sum < SUMS; sum++) {
      high[row * SUMS + sum] += low[at + sum] >> LOW_BITS;
      low[at + sum] &= (1 << LOW_BITS) - 1;
    }
    this.rowsCarried = Math.max(this.rowsCarried, row + 1);
    return false;
  }

  sumOf(row: number, sum: number): number {
    return this.high[row * SUMS + sum] * 2 ** LOW_BITS + this.low[row * STRIDE + sum];
  }

  sumsOf(row: number): number[] {
    const sums: number[] = [];
    for (let sum = 0; sum < SUMS; sum++) sums.push(this.sumOf(row, sum));
    return sums;
  }

  /** Gives a row's sums and sets them to zero. The time of its last packet stays. */
  takeSums(row: number): number[] {
    const sums = this.sumsOf(row);
    this.low.fill(0, row * STRIDE, row * STRIDE + SUMS);
    if (row < this.rowsCarried) this.high.fill(0, row * SUMS, (row + 1) * SUMS);
    return sums;
  }

  addSums(row: number, sums: number[]): void {
    for (let sum = 0; sum < SUMS; sum++) {
      const total = this.sumOf(row, sum) + sums[sum];
      this.low[row * STRIDE + sum] = total % 2 ** LOW_BITS;
      this.high[row * SUMS + sum] = Math.floor(total / 2 ** LOW_BITS);
    }
    this.rowsCarried = Math.max(this.rowsCarried, row + 1);
  }

  /** Empties the first `count` rows. */
  clear(count: number): void {
    this.low.fill(0, 0, count * STRIDE);
    this.high.fill(0, 0, this.rowsCarried * SUMS);
    this.rowsCarried = 0;
  }
}
