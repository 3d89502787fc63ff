/**
 * What is measured for each user, service and direction. A measure is a sum: to add one, give it a place
 * below, add to it in `measure` and put it in `report`. One packet may add a whole number up to 2^20.
 */
import { bitRate, type UsageKey, type UsageRecord } from '../lib/billing/records.ts';

export const BYTES = 0;
export const PACKETS = 1;
const FLOWS = 2;
const ACTIVE_MICROS = 3;
const ACTIVE_BYTES = 4;
const HISTOGRAM = 5;
/** Times between packets: under 10 µs, under 100 µs and so on to under 10 s, then all longer ones. */
const BUCKETS = 8;
export const SUMS = HISTOGRAM + BUCKETS;

/** A pause this long is not active time. */
const IDLE_MICROS = 1_000_000;

/**
 * Adds one packet to the record whose sums begin at `at`. `pause` is the microseconds since the
 * record's last packet, and negative for its first. Past 16 seconds it is no longer exact.
 */
export function measure(sums: Int32Array, at: number, bytes: number, newFlows: number, pause: number): void {
  sums[at + BYTES] += bytes;
  sums[at + PACKETS]++;
  if (newFlows > 0) sums[at + FLOWS] += newFlows;
  if (pause < 0) return;
  let bucket = 0;
  for (let limit = 10; pause >= limit && bucket < BUCKETS - 1; limit *= 10) bucket++;
  sums[at + HISTOGRAM + bucket]++;
  if (pause >= IDLE_MICROS) return;
  if (pause > 0) sums[at + ACTIVE_MICROS] += pause;
  sums[at + ACTIVE_BYTES] += bytes;
}

export function report(key: UsageKey, sums: number[]): UsageRecord {
  return {
    user: key.user,
    service: key.service,
    direction: key.direction,
    bytes: sums[BYTES],
    packets: sums[PACKETS],
    flows: sums[FLOWS],
    bitRate: bitRate(sums[ACTIVE_BYTES], sums[ACTIVE_MICROS]),
    activeBytes: sums[ACTIVE_BYTES],
    activeMicros: sums[ACTIVE_MICROS],
    interArrival: sums.slice(HISTOGRAM, HISTOGRAM + BUCKETS),
  };
}
