/** Tells a port that has stopped with frames waiting from one that is idle, or merely overloaded. */
import type { AdapterFigures } from '../formats/port-status.ts';

/** What init reads from the driver: `struct port_state` of overlay/init/system/system.h. */
export interface Adapter extends AdapterFigures {
  speed: number;
  /** Good frames that the adapter stored. */
  arrived: number;
  /** Frames that it took for sending. Stays 0 with a driver that does not count them. */
  departed: number;
}

/** What the application has counted on the port. */
export interface Progress {
  taken: number;
  sent: number;
  refused: number;
}

/** The last two name what has stopped. */
export type Flow = 'quiet' | 'moving' | 'receiving' | 'sending';

/**
 * Samples with fresh evidence, and no progress in between, that make a stall. The adapter's and the
 * application's counters are each up to a second or two old, so one burst can show in two samples.
 */
const STRIKES = 4;

/** After the carrier, in the order of overlay/init/ports.c. */
const FIGURES = [
  'speed',
  'arrived',
  'missed',
  'receiveErrors',
  'sendDropped',
  'sendErrors',
  'departed',
] as const;

export function parseAdapter(line: string): Adapter {
  const [carrier, ...numbers] = line.split(' ').map(Number);
  const figures = Object.fromEntries(FIGURES.map((name, index) => [name, numbers[index] ?? 0]));
  return { carrier: carrier === 1, ...figures } as Adapter;
}

export class StallDetector {
  #last: (Adapter & Progress) | undefined;
  #receiveStrikes = 0;
  #sendStrikes = 0;

  sample(adapter: Adapter, progress: Progress): Flow {
    const [last, now] = [this.#last, { ...adapter, ...progress }];
    this.#last = now;
    if (!last) return 'quiet';
    const more = (name: Exclude<keyof typeof now, 'carrier'>): number => now[name] - last[name];

    // Some drivers count a frame as arrived and then drop it as bad.
    const waiting = more('missed') > 0 || more('arrived') > more('receiveErrors');
    if (more('taken') !== 0) this.#receiveStrikes = 0;
    else if (waiting) this.#receiveStrikes++;
    const sent = more(now.departed > 0 ? 'departed' : 'sent');
    if (sent !== 0) this.#sendStrikes = 0;
    else if (more('refused') > 0) this.#sendStrikes++;

    if (this.#receiveStrikes >= STRIKES) return 'receiving';
    if (this.#sendStrikes >= STRIKES) return 'sending';
    return more('taken') > 0 && sent > 0 ? 'moving' : 'quiet';
  }
}
