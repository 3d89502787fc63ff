import type { Net, Port } from '../../lib/index.ts';
import type { Tally, Totals } from '../count/tally.ts';

const NONE: Totals = { user: 0, unknown: 0, doubt: 0 };

/** NetCounter's use of the status counters. Bytes are taken from the tallies, so no packet pays for them. */
export class Gauges {
  private readonly net: Net;
  /** Of the open period, what the counters already hold. */
  private shown = NONE;
  private framesMissed = 0;

  constructor(net: Net) {
    this.net = net;
  }

  show(tally: Tally, closed: boolean): void {
    const totals = tally.totals();
    for (const kind of Object.keys(totals) as (keyof Totals)[]) {
      this.net.counter(`${kind}_bytes`).value += totals[kind] - this.shown[kind];
    }
    this.shown = closed ? NONE : totals;
  }

  /** A warning of the frames that these ports have dropped since the last call, if any. */
  newlyMissed(ports: Port[]): Record<string, number> {
    const before = this.framesMissed;
    const drops = ports.map(({ role }) => this.net.counter(`${role.replaceAll('-', '_')}_rx_dropped`).value);
    this.framesMissed = drops.reduce((sum, count) => sum + count, 0);
    return this.framesMissed > before ? { framesMissed: this.framesMissed - before } : {};
  }
}
