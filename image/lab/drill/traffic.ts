/** Steady traffic between the appliance's two neighbours. */
import type { Cable } from '../run/cable.ts';
import type { Order } from './app/wire.ts';
import { Ledger, SIDES } from './ledger.ts';

/** Between two frames of one neighbour, and so the least gap that a drill can show. */
const INTERVAL_MS = 5;

export class Traffic implements Disposable {
  readonly ledger = new Ledger();
  /** The longest time for which this host kept the neighbours from sending. */
  longestStall = 0;
  #order: Order | undefined;
  #lastTick = performance.now();
  readonly #cables: Cable[];
  readonly #timer: NodeJS.Timeout;

  constructor(inside: Cable, outside: Cable) {
    this.#cables = [inside, outside];
    for (const side of SIDES) this.#cables[side].on('frame', (frame) => this.ledger.arrived(side, frame));
    this.#timer = setInterval(() => this.#tick(), INTERVAL_MS);
  }

  /** Repeats an order until `ledger.confirmed` is set. */
  give(order: Order): void {
    this.ledger.confirmed = undefined;
    this.#order = order;
  }

  /** Starts the measurement of gaps afresh. */
  restart(): void {
    this.ledger.forgetGaps();
    this.longestStall = 0;
    this.#order = undefined;
  }

  [Symbol.dispose](): void {
    clearInterval(this.#timer);
  }

  #tick(): void {
    const now = performance.now();
    this.longestStall = Math.max(this.longestStall, now - this.#lastTick);
    this.#lastTick = now;
    if (this.ledger.confirmed !== undefined) this.#order = undefined;
    for (const side of SIDES) this.#cables[side].send(this.ledger.frame(side, this.#order));
  }
}
