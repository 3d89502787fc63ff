/** The packet loop. It lives inside Node's event loop, and runs each time that is about to wait. */
import { performance } from 'node:perf_hooks';
import { setFlagsFromString } from 'node:v8';
import type { Handlers } from '../api.ts';
import type { Addon } from './addon.ts';
import type { Backend } from './backend.ts';
import type { Counters } from './counters.ts';
import { BaseNet, MICROSECONDS_PER_MS, type RuntimeEnvironment } from './net.ts';

const SLICE = 2000;
/** After a batch of this many frames, another is likely to follow soon. */
const LOADED = 4;
/** The two clocks are read at different moments, so only a larger difference means that one was set. */
const CLOCK_STEP = 1_000_000;

/**
 * V8 stops inlining after 920 bytes of bytecode, which a handler that reads a few headers has used up.
 * With room for the whole path of a packet, such a handler runs twice as fast.
 */
function inlineDeeply(): void {
  setFlagsFromString('--max-inlined-bytecode-size-cumulative=3000');
}

export class PacketLoop extends BaseNet {
  readonly offline = false;
  readonly #backend: Backend;
  readonly #discard: Handlers;
  #handlers: Handlers;
  #time = 0;
  #origin = 0;
  #working = false;
  /** The last slice ended because its time was up. */
  #busy = false;
  #afterBatch: (() => void) | undefined;

  constructor(backend: Backend, counters: Counters, environment: RuntimeEnvironment) {
    super(backend, counters, environment);
    this.#backend = backend;
    const unwanted = counters.get('rx_not_running');
    this.#discard = {
      receive(packet): void {
        unwanted.value++;
        backend.free(packet);
      },
    };
    this.#handlers = this.#discard;
  }

  /** Outside the loop, as in a socket's callback, the last batch may be long ago. */
  get now(): number {
    if (!this.#working) this.#readClock();
    return this.#time;
  }

  get origin(): number {
    const seen = Date.now() * MICROSECONDS_PER_MS - this.now;
    if (Math.abs(seen - this.#origin) > CLOCK_STEP) this.#origin = seen;
    return this.#origin;
  }

  wallClock(): number {
    return Date.now();
  }

  /** Runs until `addon.halt()`. `failing` hears of an exception ahead of Node's slower path to its handler. */
  run(addon: Addon, failing?: () => void): void {
    inlineDeeply();
    const work = (): void => {
      try {
        this.#work();
      } catch (error) {
        failing?.();
        throw error;
      }
    };
    addon.drive(this.#backend.descriptors, work, () => this.#rest());
  }

  /** With no handlers, frames are counted and dropped. */
  deliverTo(handlers: Handlers | undefined): void {
    this.#handlers = handlers ?? this.#discard;
  }

  /**
   * Calls `beat` now and then every `interval` milliseconds, each time just after the ports have been served.
   * A plain timer could run between two slow ones, and so vouch for a loop that moves no frames.
   */
  pulse(interval: number, beat: () => void): void {
    const due = (): void => {
      this.#afterBatch = beat;
    };
    this.after(0, due);
    this.every(interval, due);
  }

  #readClock(): void {
    const backend = this.#backend;
    this.#time = backend.clock ? backend.clock() : Math.floor(performance.now() * MICROSECONDS_PER_MS);
  }

  #work(): void {
    const backend = this.#backend;
    const { timers } = this;
    this.#working = true;
    this.#readClock();
    const sliceEnd = this.#time + (backend.slice ?? SLICE);
    let loaded = false;
    let lingerEnd = this.#busy ? this.#time + backend.linger : 0;
    do {
      while (timers.due <= this.#time) timers.runFirst(this.#time);
      const count = backend.poll(this.#handlers);
      backend.flush();
      if (this.#afterBatch) {
        this.#afterBatch();
        this.#afterBatch = undefined;
      }
      this.#busy = count > 0 || this.#time < lingerEnd;
      if (!this.#busy) {
        const limit = Math.min(timers.due, sliceEnd) - this.#time;
        if (!loaded || !backend.nap || limit < 1) break;
        backend.nap(limit);
        this.#busy = true;
      }
      loaded = count >= LOADED;
      this.#readClock();
      if (count > 0) lingerEnd = this.#time + backend.linger;
    } while (this.#time < sliceEnd);
    this.#working = false;
  }

  #rest(): number {
    // Promises that settled after the slice may have sent packets or set timers.
    this.#backend.flush(true);
    if (this.#busy) return 0;
    const untilTimer = Math.ceil((this.timers.due - this.#time) / MICROSECONDS_PER_MS);
    return Math.max(0, Math.min(untilTimer, this.#backend.rest())) | 0;
  }
}
