import type { Timer } from '../api.ts';
import { Heap } from '../qos/heap.ts';

interface Entry extends Timer {
  /** When it is due. */
  key: number;
  /** Breaks ties, so that timers that are due together run in the order in which they were set. */
  serial: number;
  readonly interval: number;
  readonly callback: () => void;
}

/** Times are in microseconds. */
export class TimerQueue {
  /** When the first timer is due. */
  due = Number.POSITIVE_INFINITY;
  readonly #heap = new Heap<Entry>();
  #serial = 0;

  /** An interval of 0 runs once. */
  add(due: number, interval: number, callback: () => void): Timer {
    const entry: Entry = { key: due, serial: 0, interval, callback, cancel: () => this.remove(entry) };
    this.#enqueue(entry, due);
    return entry;
  }

  remove(entry: Entry): void {
    this.#heap.remove(entry);
    this.due = this.#heap.first?.key ?? Number.POSITIVE_INFINITY;
  }

  /** Runs the first timer. If it repeats, it keeps its phase and skips the turns up to `now`. */
  runFirst(now: number): void {
    const entry = this.#heap.first as Entry;
    const { key, interval } = entry;
    this.remove(entry);
    if (interval > 0) this.#enqueue(entry, key + (Math.floor((now - key) / interval) + 1) * interval);
    entry.callback();
  }

  #enqueue(entry: Entry, due: number): void {
    entry.key = due;
    entry.serial = this.#serial++;
    this.#heap.add(entry);
    this.due = Math.min(this.due, due);
  }
}
