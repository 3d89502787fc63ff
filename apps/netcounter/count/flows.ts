import { slotsFor } from '../../lib/classify/hash.ts';

/**
 * The flows seen in this period. Only a fingerprint of each is kept, so a million take 8 MB. About one
 * new flow in two billion is taken for a known one; bytes and packets never depend on this table.
 */
export class Flows {
  /** Packets whose flow found no room. */
  missed = 0;
  size = 0;
  declare private readonly limit: number;
  declare private readonly slots: Int32Array;

  constructor(limit: number) {
    this.limit = limit;
    this.slots = new Int32Array(slotsFor(limit));
  }

  /** Takes two independent hashes of a flow. Returns 1 when it is new, else 0. */
  add(place: number, fingerprint: number): number {
    const { slots } = this;
    const mask = slots.length - 1;
    const mark = fingerprint || 1;
    let slot = place & mask;
    for (; slots[slot] !== 0; slot = (slot + 1) & mask) {
      if (slots[slot] === mark) return 0;
    }
    if (this.size === this.limit) {
      this.missed++;
      return 0;
    }
    slots[slot] = mark;
    this.size++;
    return 1;
  }

  /** Reads the slots of the first `count` places into `scratch`, so that `add` finds them in the cache. */
  prefetch(places: Int32Array, scratch: Int32Array, count: number): void {
    const { slots } = this;
    const mask = slots.length - 1;
    for (let index = 0; index < count; index++) scratch[index] = slots[places[index] & mask];
  }

  clear(): void {
    if (this.size > 0) this.slots.fill(0);
    this.size = 0;
    this.missed = 0;
  }
}
