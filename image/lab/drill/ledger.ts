/** What the two neighbours saw: numbered frames go out, and each arrival is accounted for. */
import { AT, DRILL_TYPE, FRAME_SIZE, ORDERS, type Order, type Secret } from './app/wire.ts';

/** 0 is the inside neighbour and 1 the outside one. */
export type Side = 0 | 1;
export const SIDES: Side[] = [0, 1];

export interface Tally {
  /** Milliseconds between two arrivals, in the worse direction. */
  longestGap: number;
  duplicated: number;
  /** Came back to their sender, or went through the application twice. */
  looped: number;
  /** Crossed without going through the application. */
  bypassed: number;
  /** Were sent by no neighbour, so by the appliance's own network stack. */
  foreign: number;
}

export interface Carrier {
  life: number;
  since: number;
}

const ADDRESSES = [Buffer.from('020000000001', 'hex'), Buffer.from('020000000002', 'hex')];
const emptyTally = (): Tally => ({ longestGap: 0, duplicated: 0, looped: 0, bypassed: 0, foreign: 0 });

export class Ledger {
  /** By sender: which process last passed one of its frames, and since when it has. */
  readonly carriers: Carrier[] = SIDES.map(() => ({ life: 0, since: 0 }));
  /** When the process that an order was meant for first passed it. */
  confirmed: number | undefined;
  /** When the longest gap so far began. */
  gapStart = 0;
  /** Hears when the inside neighbour's frames begin to cross in another way. */
  onPath: (path: 'frames bypassed' | 'frames inline') => void = () => {};
  /** The life of the process that passed the last of them, or 0 for the relay. */
  #path: number | undefined;
  readonly #now: () => number;
  readonly #sent = [0, 0];
  readonly #seen = [new Set<number>(), new Set<number>()];
  readonly #lastArrival: number[];
  #tally = emptyTally();

  constructor(now: () => number = () => performance.now()) {
    this.#now = now;
    this.#lastArrival = [now(), now()];
  }

  /** The next frame for this side to send. An order goes to the process that now carries its frames. */
  frame(side: Side, order?: Order, secret: Secret = []): Buffer {
    const frame = Buffer.concat([ADDRESSES[1 - side], ADDRESSES[side]], FRAME_SIZE);
    frame.writeUInt16BE(DRILL_TYPE, AT.type);
    frame[AT.order] = order ? ORDERS.indexOf(order) + 1 : 0;
    frame[AT.side] = side;
    frame.writeUInt32BE(this.#sent[side]++, AT.sequence);
    frame.writeUInt32BE(this.carriers[side].life, AT.addressee);
    if (order) for (const [index, word] of secret.entries()) frame.writeUInt32BE(word, AT.secret + 4 * index);
    return frame;
  }

  arrived(at: Side, frame: Buffer): void {
    const from = frame[AT.side];
    if (frame.length < FRAME_SIZE || frame.readUInt16BE(AT.type) !== DRILL_TYPE || from > 1) {
      this.#tally.foreign++;
      return;
    }
    const sequence = frame.readUInt32BE(AT.sequence);
    if (from === at || frame[AT.passes] > 1) this.#tally.looped++;
    else if (this.#seen[from].has(sequence)) this.#tally.duplicated++;
    else {
      this.#seen[from].add(sequence);
      this.#crossed(from, frame);
    }
  }

  #noteGap(start: number, end: number): void {
    const gap = Math.round(end - start);
    if (gap <= this.#tally.longestGap) return;
    this.#tally.longestGap = gap;
    this.gapStart = start;
  }

  #crossed(from: number, frame: Buffer): void {
    const now = this.#now();
    const life = frame.readUInt32BE(AT.life);
    this.#noteGap(this.#lastArrival[from], now);
    this.#lastArrival[from] = now;
    if (from === 0 && life !== this.#path) this.onPath(life === 0 ? 'frames bypassed' : 'frames inline');
    if (from === 0) this.#path = life;
    if (frame[AT.passes] === 0) {
      this.#tally.bypassed++;
      return;
    }
    if (life !== this.carriers[from].life) this.carriers[from] = { life, since: now };
    if (frame[AT.order] !== 0 && life === frame.readUInt32BE(AT.addressee)) this.confirmed ??= now;
  }

  /** For how long nothing has arrived, in the worse direction. */
  silence(): number {
    return this.#now() - Math.min(...this.#lastArrival);
  }

  /** The next process to pass a frame counts as new, even if it is the same. */
  forgetCarriers(): void {
    for (const side of SIDES) this.carriers[side] = { life: 0, since: 0 };
  }

  /** Starts the gaps afresh. The counts go on, so that no stray frame falls between two drills. */
  forgetGaps(): void {
    this.#tally.longestGap = 0;
    this.#lastArrival.fill(this.#now());
  }

  /** What has been seen since the last call. A gap that is still open counts. */
  take(): Tally {
    this.#noteGap(Math.min(...this.#lastArrival), this.#now());
    const tally = this.#tally;
    this.#tally = emptyTally();
    return tally;
  }
}
