import { randomBytes } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { BATCH_FORMAT, type BatchHeader, type CounterStatus, type Gap } from '../../lib/billing/records.ts';
import { CLOCK_TOLERANCE, MAX_FORMER_SINCE, type Reply } from '../../lib/billing/wire.ts';
import { messageOf } from '../../lib/files.ts';
import type { Net, Port } from '../../lib/index.ts';
import type { Meter } from '../count/meter.ts';
import type { Leader } from '../instances/leader.ts';
import { type ClosedPeriod, Periods, type Sink } from '../periods.ts';
import type { Sessions } from '../radius/sessions.ts';
import type { Settings } from '../settings.ts';
import { encodeBatch } from './batch.ts';
import { BatchUploader, type Sender } from './batch-uploader.ts';
import { Clock } from './clock.ts';
import type { Folders } from './folders.ts';
import { Gauges } from './gauges.ts';
import { Spool } from './spool.ts';
import { type LastRun, lastRun, writeState } from './state.ts';

const TICK_MS = 250;
/** A packet loop that stood still for this long may have been bypassed, or have missed mirrored frames. */
const STALL_MS = 1000;
/** The link leaves bypass only after the loop has begun to turn, and a relay needs time to switch. */
const SWITCH_OVER_MS = 1000;
const MAX_GAPS = 32;
const CHECKPOINT_MS = 1000;
/** Checkpoints of a large table come further apart, so that they take at most this share of the time. */
const CHECKPOINT_SHARE = 0.05;
const SPOOL_RETRY_MS = 1000;
/** At a stop, for batches that a reboot would lose. The supervisor allows ten seconds in all. */
const LAST_DELIVERY_MS = 3000;

export interface Parts {
  net: Net;
  settings: Settings;
  period: number;
  folders: Folders;
  meter: Meter;
  sessions: Sessions;
  /** Ports that get copies: what they drop has crossed the link all the same. */
  mirrors: Port[];
  /** With several instances. */
  leader?: Leader;
}

/** The sink of a live counter: turns periods into batches, and accounts for every moment of the run. */
export class Outbox implements Sink, Sender {
  readonly periods: Periods;
  private readonly parts: Parts;
  private readonly run = randomBytes(16).toString('hex');
  private readonly last: LastRun;
  private readonly clock: Clock;
  private readonly spool: Spool;
  private readonly uploader: BatchUploader;
  private readonly gauges: Gauges;
  private sequence = 0;
  private since = 0;
  private formerSince: number[] = [];
  /** The end of the last period that was closed. */
  private until = 0;
  private gaps: Gap[] = [];
  /** Writes happen one at a time, so the state never claims more than the spool holds. */
  private queue: Promise<void> = Promise.resolve();
  private jobs = 0;
  private unspooled = 0;
  private stopping = false;
  private lastTick = 0;
  private nextCheckpoint = 0;

  constructor(parts: Parts) {
    const { net, folders } = parts;
    this.parts = parts;
    this.last = lastRun(folders);
    this.clock = new Clock(net, this.last.state?.clock, this.last.state?.until ?? 0, this.last.rebooted);
    this.gauges = new Gauges(net);
    this.spool = new Spool(folders);
    this.uploader = new BatchUploader(net, parts.settings.mediator, this.spool, this);
    this.periods = new Periods(net, parts.meter, parts.period, this);
    net.counter('durable').value = folders.durable ? 1 : 0;
    net.after(0, () => this.tick());
    net.every(TICK_MS, () => this.tick());
  }

  get ready(): boolean {
    return this.unspooled === 0;
  }

  time(): number {
    return this.clock.now();
  }

  begin(time: number): void {
    const { state, reason } = this.last;
    this.since = time;
    this.until = time;
    this.lastTick = this.parts.net.now;
    const leftOver = this.spool.leftOver();
    const end = this.parts.mirrors.length < this.parts.net.ports.length ? time + SWITCH_OVER_MS : time;
    this.gaps = [{ start: state?.until ?? null, end, reason, startIsSet: state?.clock.set }];
    const header = this.header(time, time, {});
    this.sequence++;
    this.gaps = [];
    this.putAway(async () => {
      if (leftOver) await this.store(leftOver.header, leftOver.batch);
      await this.store(header, await encodeBatch(header));
      await this.saveState(header.end, header.clock.correction, true);
    });
  }

  /** A period without traffic makes no batch, so a quiet counter writes nothing to flash. */
  take({ start, end, tally, warnings }: ClosedPeriod): void {
    const missed = this.gauges.newlyMissed(this.parts.mirrors);
    const header = this.header(start, end, { ...warnings, ...missed });
    this.until = end;
    this.gaps = [];
    this.putAway(async () => {
      await this.parts.leader?.collect({ tally, warnings: header.warnings }, true);
      this.gauges.show(tally, true);
      if (tally.size === 0 && header.gaps.length === 0 && !header.warnings.framesMissed) return tally.clear();
      this.sequence++;
      const batch = await encodeBatch({ ...header, records: tally.size }, tally);
      tally.clear();
      await this.store(header, batch);
      await this.saveState(end, header.clock.correction, true);
    });
  }

  async finish(close: () => void): Promise<void> {
    this.stopping = true;
    await this.queue;
    close();
    await this.queue;
    if (this.spool.exposed) {
      await Promise.race([this.uploader.deliver(), sleep(LAST_DELIVERY_MS, undefined, { ref: false })]);
    }
    this.enqueue(() => this.saveState(this.until, this.clock.correction, true, true));
    await this.queue;
  }

  status(): CounterStatus {
    const spooled = this.spool.waiting.length + this.unspooled;
    return {
      run: this.run,
      sequence: this.sequence,
      covered: this.clock.checked && spooled === 0 ? { since: this.since, until: this.until } : undefined,
      clock: { since: this.since, formerSince: this.formerSince, dispute: this.clock.dispute },
      period: this.periods.length,
      sessions: this.parts.sessions.live.size,
      spooled,
      durable: this.parts.folders.durable !== undefined,
    };
  }

  learnTime(reply: Reply, roundTrip: number): boolean {
    const { net } = this.parts;
    const { set, dispute } = this.clock;
    const step = this.clock.learn(reply, roundTrip);
    const isNews = Math.abs(this.clock.dispute - dispute) > CLOCK_TOLERANCE / 2;
    const seconds = Math.round((step || this.clock.dispute) / 1000);
    net.counter('clock_disputed').value = this.clock.dispute === 0 ? 0 : 1;
    if (step !== 0) {
      net.log(`the clock was off by ${-seconds} s; records follow the mediator's`);
      this.shift(step);
    } else if (isNews && seconds !== 0)
      net.log(`the mediator's clock seems off by ${seconds} s; records keep ours`);
    const { until } = this;
    const { correction } = this.clock;
    if ((step !== 0 || this.clock.set !== set) && !this.stopping) {
      this.enqueue(() => this.saveState(until, correction, true));
    }
    return step !== 0 || isNews;
  }

  /** All times of this run were wrong by the same amount. */
  private shift(step: number): void {
    this.formerSince = [...this.formerSince, this.since].slice(-MAX_FORMER_SINCE);
    this.since += step;
    this.until += step;
    this.gaps = this.gaps.map((gap) => ({ ...gap, start: (gap.start ?? 0) + step, end: gap.end + step }));
    this.periods.shift(step);
  }

  /** An earlier run's good clock stands, unless it is yet to come: the error came about between the runs. */
  shiftOf({ run, clock, end }: BatchHeader): number {
    const stands = run !== this.run && clock.set && end < this.time() + CLOCK_TOLERANCE;
    return stands ? 0 : this.clock.correction - clock.correction;
  }

  private header(start: number, end: number, warnings: BatchHeader['warnings']): BatchHeader {
    return {
      format: BATCH_FORMAT,
      run: this.run,
      sequence: this.sequence + 1,
      since: this.since,
      start,
      end,
      period: this.periods.length,
      clock: { correction: this.clock.correction, set: this.clock.set },
      records: 0,
      gaps: [...this.gaps],
      warnings,
    };
  }

  private tick(): void {
    const { net, sessions, leader } = this.parts;
    if (this.stopping) return;
    this.periods.advance();
    const silence = Math.round((net.now - this.lastTick) / 1000) - TICK_MS;
    this.lastTick = net.now;
    if (silence > STALL_MS) this.addGap(silence, 0, 'stall');
    const absent = leader?.takeAbsence();
    if (absent !== undefined) this.addGap(Math.ceil((net.now - absent) / 1000), SWITCH_OVER_MS, 'crash');
    if (this.jobs === 0 && net.now >= this.nextCheckpoint) this.checkpoint();
    sessions.sweep();
    this.uploader.tick();
    net.counter('sessions').value = sessions.live.size;
    net.counter('sessions_evicted').value = sessions.evicted;
    net.counter('batches_spooled').value = this.spool.waiting.length;
  }

  /** From `before` milliseconds ago until `after` from now. */
  private addGap(before: number, after: number, reason: Gap['reason']): void {
    const time = this.time();
    const last = this.gaps.at(-1);
    const joins = this.gaps.length >= MAX_GAPS || (last?.reason === reason && last.end > time - before);
    const start = joins ? (this.gaps.pop() as Gap).start : time - before;
    this.gaps.push({ start, end: time + after, reason });
  }

  /** Counting goes on meanwhile. Each record is read whole, and holds at least all before `end`. */
  private checkpoint(): void {
    const { net, meter, leader } = this.parts;
    meter.drain();
    const { tally } = meter;
    const { start } = this.periods;
    const header = this.header(start, Math.max(start, this.time()), meter.warnings());
    this.enqueue(async () => {
      const began = performance.now();
      await leader?.collect({ tally, warnings: header.warnings }, false);
      const { changed } = tally;
      tally.changed = false;
      if (changed) this.gauges.show(tally, false);
      try {
        if (changed)
          await this.spool.checkpoint(await encodeBatch({ ...header, records: tally.size }, tally));
        await this.saveState(header.end, header.clock.correction, false);
      } catch (error) {
        tally.changed ||= changed;
        throw error;
      } finally {
        const pause = Math.max(CHECKPOINT_MS, (performance.now() - began) / CHECKPOINT_SHARE);
        this.nextCheckpoint = net.now + pause * 1000;
      }
    });
  }

  private enqueue(job: () => Promise<void>): void {
    const { net } = this.parts;
    this.jobs++;
    this.queue = this.queue
      .then(job)
      .catch((error) => {
        if (net.counter('write_failures').value++ === 0) net.log(`cannot write: ${messageOf(error)}`);
      })
      .finally(() => this.jobs--);
  }

  private putAway(job: () => Promise<void>): void {
    this.unspooled++;
    this.enqueue(async () => {
      try {
        await job();
      } finally {
        this.unspooled--;
        if (!this.stopping) this.uploader.wake();
      }
    });
  }

  /** Waits for room as long as it takes. No period can close meanwhile, so the open one grows longer. */
  private async store(header: BatchHeader, batch: Buffer[]): Promise<void> {
    for (let tries = 0; ; tries++) {
      try {
        return await this.spool.add(header, batch);
      } catch (error) {
        if (tries === 0)
          this.parts.net.log(`the period runs on until the spool has room: ${messageOf(error)}`);
        await sleep(SPOOL_RETRY_MS);
      }
    }
  }

  /** `until` was read when the clock's correction was `correction`. */
  private async saveState(
    until: number,
    correction: number,
    onFlash: boolean,
    stopped = false,
  ): Promise<void> {
    const { durable, volatile } = this.parts.folders;
    const state = { until: until + this.clock.correction - correction, stopped, clock: this.clock.save() };
    await writeState(volatile, state);
    // Flash must not vouch for a batch that a reboot would lose.
    if (onFlash && durable && !this.spool.exposed) await writeState(durable, state);
  }
}
