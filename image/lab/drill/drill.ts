/** Injects one fault after another into an appliance under traffic. */
import { setTimeout as sleep } from 'node:timers/promises';
import type { Status } from '../../../overlay/formats/status.ts';
import { note, step } from '../../core/progress.ts';
import { FUSE_MS, type Secret } from './app/wire.ts';
import { chooseFaults, type Fault, limitOf } from './faults.ts';
import type { Subject } from './subject.ts';
import { Traffic } from './traffic.ts';
import { failsOpen, judge, type Outcome } from './verdict.ts';

const BOOT: Fault = { name: 'boot', limit: 'heartbeat' };
/** Traffic goes on for this long after a recovery, since the way back inline can lose frames too. */
const AFTERMATH_MS = 1500;
/** A drill gives up on a link that fails open once it has been down for this many times its limit... */
const LIMITS_TO_WAIT = 3;
/** ...and for at least this long. */
const LEAST_WAIT_MS = 10_000;
/** For the status to show a port's fault, or its end. On the bench, someone must reach the cable first. */
const NOTICE_MS = 90_000;
const STATUS_INTERVAL_MS = 500;
/** The supervisor takes one more failure in a row for a crash loop. */
const RESTARTS_PER_BOOT = 4;

class Drill {
  readonly #subject: Subject;
  readonly #traffic: Traffic;
  #restarts = 0;
  #healthy = false;
  /** Since the present fault was injected. */
  #reboots: { cause: string; since: number }[] = [];
  #events: string[] = [];

  constructor(subject: Subject, traffic: Traffic) {
    this.#subject = subject;
    this.#traffic = traffic;
    subject.on('reboot', (cause, since) => {
      this.#reboots.push({ cause, since });
      this.#events.push('rebooted');
    });
    subject.on('relay', (move) => this.#events.push(`relay ${move}`));
    traffic.ledger.onPath = (path) => this.#events.push(path);
  }

  /** Powers the subject off and on, or has it reboot. */
  async boot(): Promise<Outcome> {
    const subject = this.#subject;
    this.#restarts = 0;
    let outcome: Outcome;
    if (subject.coldStart) {
      await subject.coldStart();
      this.#begin();
      outcome = await this.#observe(BOOT, performance.now());
    } else outcome = { ...(await this.#strike(chooseFaults(['reboot'])[0])), fault: BOOT.name };
    if (!this.#healthy) throw subject.failure('The appliance does not go inline.');
    return outcome;
  }

  async run(fault: Fault): Promise<Outcome> {
    const restarts = fault.order !== undefined && !fault.resets;
    if (!this.#healthy || (restarts && this.#restarts === RESTARTS_PER_BOOT)) await this.boot();
    this.#restarts = fault.resets ? 0 : this.#restarts + Number(restarts);
    return this.#strike(fault);
  }

  #begin(): void {
    this.#traffic.restart();
    this.#reboots = [];
    this.#events = [];
  }

  async #strike(fault: Fault): Promise<Outcome> {
    const subject = this.#subject;
    this.#begin();
    if (fault.port) {
      const struck = performance.now();
      const noticed = await (fault.port === 'unplug' ? this.#unplug() : this.#stall());
      return this.#observe(fault, struck, noticed);
    }
    if (!fault.order) return this.#observe(fault, await subject.cutPower());
    this.#traffic.give(fault.order);
    const confirmed = await this.#within(NOTICE_MS, () => this.#traffic.ledger.confirmed);
    if (!confirmed) throw subject.failure('No frame crosses the appliance.');
    return this.#observe(fault, confirmed + FUSE_MS);
  }

  async #unplug(): Promise<boolean> {
    const { propagate } = this.#subject.board.links;
    await this.#subject.plugInside(false);
    const noticed = await this.#statusShows(
      ({ ports, problems }) =>
        'ports' in problems && !ports?.inside.carrier && ports?.outside.disabled === propagate,
    );
    this.#traffic.ledger.forgetCarriers();
    await this.#subject.plugInside(true);
    return noticed && (await this.#statusShows(({ problems }) => !('ports' in problems)));
  }

  /** The outside adapter sends nothing until it has been reset. */
  async #stall(): Promise<boolean> {
    const [, outside] = this.#subject.cables;
    const before = (await this.#subject.status())?.ports?.outside.resets ?? 0;
    outside.jam(true);
    this.#traffic.heavy = true;
    const noticed = await this.#statusShows(({ ports }) => (ports?.outside.resets ?? 0) > before);
    this.#traffic.heavy = false;
    this.#traffic.ledger.forgetCarriers();
    outside.jam(false);
    return noticed && (await this.#statusShows(({ problems }) => !('ports' in problems)));
  }

  async #statusShows(wanted: (status: Status) => boolean): Promise<boolean> {
    const probe = async (): Promise<boolean> => {
      const status = await sleep(STATUS_INTERVAL_MS).then(() => this.#subject.status());
      return status !== undefined && wanted(status);
    };
    return (await this.#within(NOTICE_MS, probe)) === true;
  }

  async #within<T>(limit: number, probe: () => T | Promise<T>): Promise<T> {
    const deadline = performance.now() + limit;
    const timed = async (): Promise<{ result: T } | undefined> => {
      const result = await probe();
      return result || performance.now() > deadline ? { result } : undefined;
    };
    return (await this.#subject.until('the fault took its course', timed)).result;
  }

  async #observe(fault: Fault, struck: number, noticed?: boolean): Promise<Outcome> {
    const { board, linkTime } = this.#subject;
    const { ledger } = this.#traffic;
    const back = await this.#recovery(fault, struck);
    this.#healthy = back !== undefined;
    if (this.#healthy) await sleep(AFTERMATH_MS + linkTime);
    const seen = {
      ...ledger.take(),
      gapAt: Math.round(ledger.gapStart - struck),
      inlineAfter: back && Math.round(back - struck),
      resets: fault === BOOT ? [] : this.#reboots.map(({ cause }) => cause),
      events: [...this.#events],
      noticed,
      hostStall: Math.round(this.#traffic.longestStall),
    };
    return judge(fault, board, seen, linkTime);
  }

  /** The time from which a process has passed frames both ways again: after the reboot, when one is due. */
  async #recovery(fault: Fault, struck: number): Promise<number | undefined> {
    const { board, linkTime } = this.#subject;
    const { ledger } = this.#traffic;
    const { timeout, bootTimeout } = board.watchdog;
    const patience = Math.max(LIMITS_TO_WAIT * (limitOf(fault, board) + linkTime), LEAST_WAIT_MS);
    const probe = (): { back?: number } | undefined => {
      const times = ledger.carriers.map(({ since }) => since);
      const after = fault.resets ? (this.#reboots.at(-1)?.since ?? Number.POSITIVE_INFINITY) : struck;
      if (Math.min(...times) > after) return { back: Math.max(...times) };
      return failsOpen(board) && ledger.silence() > patience ? {} : undefined;
    };
    // Time for the watchdog to act and for a whole boot, after the restarts of a crash loop.
    return (await this.#within(timeout + 2 * bootTimeout, probe))?.back;
  }
}

/** The first outcome is that of a boot. */
export async function runDrills(subject: Subject, faults: Fault[], secret: Secret): Promise<Outcome[]> {
  using traffic = new Traffic(subject, secret);
  const drill = new Drill(subject, traffic);
  const outcomes = [await step(`Boot ${subject.board.name}`, () => drill.boot())];
  for (const fault of faults) {
    const outcome = await step(`Drill ${fault.name}`, () => drill.run(fault));
    for (const problem of Object.values(outcome.problems)) note(`${fault.name} fails: ${problem}.`);
    outcomes.push(outcome);
  }
  return outcomes;
}
