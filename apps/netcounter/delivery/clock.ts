import { CLOCK_TOLERANCE, type Reply } from '../../lib/billing/wire.ts';
import type { Net } from '../../lib/index.ts';

export interface SavedClock {
  /** Our time less the machine's. */
  offset: number;
  /** The sum of all steps. A batch notes it, so that later steps can be applied to its times. */
  correction: number;
  /** Whether a mediator has vouched for the time, and nothing has gone wrong with it since. */
  set: boolean;
}

/** A smaller error is not worth correcting in the past. */
const STEP_MS = 5000;
/** An error this small is left alone, so that the clock does not jitter with the network. */
const RESOLUTION_MS = 50;
/** Twice what a poor crystal gains or loses. */
const DRIFT = 200e-6;

/**
 * The time on the records. It runs on the monotonic clock, so setting the machine's does not move it. It takes
 * its first time from a mediator, because the machine's battery may be flat. After that a mediator's word alone
 * corrects only drift: a clock that jumps is more likely wrong than one that has kept running.
 */
export class Clock {
  /** Whether a mediator has told the time in this run. */
  checked = false;
  correction: number;
  set: boolean;
  /** The mediator's time less ours, while we do not believe it. Else 0. */
  dispute = 0;
  private readonly net: Net;
  private origin: number;
  /** The last time that a mediator is known to have agreed with, or 0. */
  private agreedAt: number;
  /** Whether the machine's clock agreed then too. */
  private corroborated = false;
  /** How long the machine's clock says that we were not running. Negative when it has gone back. */
  private readonly downtime: number;

  /** The time never starts before `notBefore`, up to which the last run counted. */
  constructor(net: Net, saved: SavedClock | undefined, notBefore: number, rebooted: boolean) {
    const offset = saved?.offset ?? 0;
    const guess = net.wallClock() + offset;
    // A machine's clock that was wrong before a reboot is no guide to how long that took.
    const carriedOver = guess > notBefore - STEP_MS && (!rebooted || Math.abs(offset) < CLOCK_TOLERANCE);
    this.net = net;
    this.correction = saved?.correction ?? 0;
    this.set = saved?.set === true && carriedOver;
    this.agreedAt = saved?.set ? notBefore : 0;
    this.downtime = guess - notBefore;
    this.origin = Math.max(guess, notBefore) - net.now / 1000;
  }

  now(): number {
    return Math.floor(this.origin + this.net.now / 1000);
  }

  /** Takes the time from a reply that took `roundTrip` to come. Returns the step to apply to the past, or 0. */
  learn(reply: Reply, roundTrip: number): number {
    const time = Math.round(reply.time + roundTrip / 2);
    const error = time - this.now();
    const drift = CLOCK_TOLERANCE + roundTrip / 2 + DRIFT * Math.abs(this.now() - this.agreedAt);
    const isDrift = Math.abs(error) < (this.set ? drift : STEP_MS);
    const machineAgrees = Math.abs(time - this.net.wallClock()) < CLOCK_TOLERANCE;
    const wentBack = time < Math.max(this.agreedAt, reply.notBefore ?? 0) - CLOCK_TOLERANCE;
    // After a power cut, two machines with flat batteries agree on the same wrong date.
    const bothWentBack = wentBack && this.downtime < -STEP_MS && !this.set;
    const vouched = reply.trusted === true || (machineAgrees && !bothWentBack);
    const believed = isDrift || vouched || this.isExplained(error, wentBack);
    this.checked = true;
    this.dispute = believed ? 0 : error;
    if (!believed) return 0;

    // Time that all three clocks agreed on stays as it is. We have stood still since, as in a suspended machine.
    const pastStands = isDrift || (this.corroborated && error > 0);
    if (Math.abs(error) > roundTrip / 2 + RESOLUTION_MS) this.origin += error;
    if (vouched || !wentBack) this.set = true;
    else if (!isDrift) this.set = false;
    if (this.set) this.agreedAt = time;
    this.corroborated = machineAgrees || (isDrift && this.corroborated);
    if (pastStands) return 0;
    this.correction += error;
    return error;
  }

  /** Whether we have a reason to be this wrong. `wentBack` says that the mediator has one. */
  private isExplained(error: number, wentBack: boolean): boolean {
    if (!this.set) return error > 0 || !wentBack;
    // The machine's clock may have jumped ahead while we were not running.
    return !this.checked && !wentBack && error < 0 && -error < this.downtime + CLOCK_TOLERANCE;
  }

  save(): SavedClock {
    return {
      offset: Math.round(this.now() - this.net.wallClock()),
      correction: this.correction,
      set: this.set,
    };
  }
}
