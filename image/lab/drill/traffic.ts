/** Steady traffic between the appliance's two neighbours. */
import type { Cable } from '../run/cable.ts';
import type { Order, Secret } from './app/wire.ts';
import { Ledger, SIDES } from './ledger.ts';
import type { Subject } from './subject.ts';

/** Between two frames of one neighbour, and so the least gap that a drill can show. */
const INTERVAL_MS = 5;
/** Frames in each interval that fill an adapter's queues within seconds. */
const HEAVY_BURST = 8;

export class Traffic implements Disposable {
  readonly ledger = new Ledger();
  /** The longest time for which this host kept the neighbours from sending. */
  longestStall = 0;
  /** The inside neighbour sends bursts. */
  heavy = false;
  #order: Order | undefined;
  readonly #secret: Secret;
  #lastTick = performance.now();
  readonly #cables: Cable[];
  readonly #timer: NodeJS.Timeout;

  constructor({ cables, ownAddresses }: Subject, secret: Secret) {
    this.#cables = cables;
    this.#secret = secret;
    const isOwn = (frame: Buffer): boolean => ownAddresses.some((mac) => mac.equals(frame.subarray(6, 12)));
    for (const side of SIDES)
      cables[side].on('frame', (frame) => {
        if (!isOwn(frame)) this.ledger.arrived(side, frame);
      });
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
    for (const side of SIDES) this.#cables[side].send(this.ledger.frame(side, this.#order, this.#secret));
    for (let sent = 1; this.heavy && sent < HEAVY_BURST; sent++) this.#cables[0].send(this.ledger.frame(0));
  }
}
