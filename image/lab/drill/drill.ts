/** `nettap drill`: boots a board under traffic, and injects one fault after another. */
import { setTimeout as sleep } from 'node:timers/promises';
import type { Bypass } from '../../../boards/board.ts';
import { buildBoard } from '../../build/pipeline/build.ts';
import { withLock } from '../../build/pipeline/project.ts';
import { step } from '../../core/progress.ts';
import { scratchFolder } from '../../core/scratch.ts';
import { Machine } from '../run/machine.ts';
import { FUSE_MS } from './app/wire.ts';
import { type Fault, limitOf } from './faults.ts';
import { loadDrillBoard } from './image.ts';
import { Traffic } from './traffic.ts';
import { failsOpen, judge, type Outcome } from './verdict.ts';

export interface DrillOptions {
  /** Replaces the board's choice. */
  onFailure?: Bypass['onFailure'];
  /** Gets each line of the appliance's console. */
  console?(line: string): void;
}

export interface DrillReport {
  board: string;
  onFailure: Bypass['onFailure'];
  accelerator: string;
  passed: boolean;
  /** The first is the boot itself. */
  outcomes: Outcome[];
}

const BOOT: Fault = { name: 'boot', limit: 'heartbeat' };
const POWER_OFF_MS = 1000;
/** Traffic goes on for this long after a recovery, since the way back inline can lose frames too. */
const AFTERMATH_MS = 1500;
/** A drill gives up on a link that fails open once it has been down for this many times its limit... */
const LIMITS_TO_WAIT = 3;
/** ...and for at least this long. */
const LEAST_WAIT_MS = 10_000;
/** The supervisor takes one more failure in a row for a crash loop. */
const RESTARTS_PER_BOOT = 4;
const BOOT_LINE = /nettap: boot: .*; last reset: (\S+)/g;

class Drill {
  readonly #machine: Machine;
  readonly #traffic: Traffic;
  #restarts = 0;
  #healthy = false;

  constructor(machine: Machine, traffic: Traffic) {
    this.#machine = machine;
    this.#traffic = traffic;
  }

  /** Powers the machine on, or off and on. */
  async boot(): Promise<Outcome> {
    await this.#machine.kill();
    this.#traffic.restart();
    this.#machine.powerOn();
    this.#restarts = 0;
    const outcome = await this.#observe(BOOT, performance.now(), () => true, Number.POSITIVE_INFINITY);
    if (!this.#healthy) throw this.#machine.failure('The appliance does not go inline.');
    return outcome;
  }

  async run(fault: Fault): Promise<Outcome> {
    if (!this.#healthy || (!fault.resets && this.#restarts === RESTARTS_PER_BOOT)) await this.boot();
    this.#restarts = fault.resets ? 0 : this.#restarts + 1;
    const machine = this.#machine;
    const { mark } = machine.console;
    this.#traffic.restart();
    const struck = await this.#inject(fault);
    const rebooted = (): boolean => machine.console.since(mark).search(BOOT_LINE) >= 0;
    return this.#observe(fault, struck, fault.resets ? rebooted : () => true, mark);
  }

  /** Resolves to the time at which the fault strikes. */
  async #inject({ order }: Fault): Promise<number> {
    if (order) {
      this.#traffic.give(order);
      return (
        (await this.#machine.until('the order to arrive', () => this.#traffic.ledger.confirmed)) + FUSE_MS
      );
    }
    const struck = performance.now();
    await this.#machine.kill();
    await sleep(POWER_OFF_MS);
    this.#machine.powerOn();
    return struck;
  }

  /** Reboots are those on the console after `mark`. */
  async #observe(fault: Fault, struck: number, due: () => boolean, mark: number): Promise<Outcome> {
    const { board, console } = this.#machine;
    const { ledger } = this.#traffic;
    const back = await this.#recovery(fault, struck, due);
    this.#healthy = back !== undefined;
    if (this.#healthy) await sleep(AFTERMATH_MS);
    return judge(fault, board, {
      ...ledger.take(),
      gapAt: Math.round(ledger.gapStart - struck),
      inlineAfter: back && Math.round(back - struck),
      resets: [...console.since(mark).matchAll(BOOT_LINE)].map(([, cause]) => cause),
      hostStall: Math.round(this.#traffic.longestStall),
    });
  }

  /** The time from which a new process, started once `due` held, has passed frames both ways. */
  async #recovery(fault: Fault, struck: number, due: () => boolean): Promise<number | undefined> {
    const { board } = this.#machine;
    const { ledger } = this.#traffic;
    const { timeout, bootTimeout } = board.watchdog;
    // Time for the watchdog to act and for a whole boot, after the restarts of a crash loop.
    const deadline = struck + timeout + 2 * bootTimeout;
    const patience = Math.max(LIMITS_TO_WAIT * limitOf(fault, board.watchdog), LEAST_WAIT_MS);
    let after = struck;
    const probe = (): { back?: number } | undefined => {
      const times = ledger.carriers.map(({ since }) => since);
      if (!due()) after = performance.now();
      else if (Math.min(...times) > after) return { back: Math.max(...times) };
      const hopeless = performance.now() > deadline || (failsOpen(board) && ledger.silence() > patience);
      return hopeless ? {} : undefined;
    };
    return (await this.#machine.until('the link to go inline', probe, Number.POSITIVE_INFINITY)).back;
  }
}

export async function drillBoard(name: string, faults: Fault[], options: DrillOptions): Promise<DrillReport> {
  const loaded = await loadDrillBoard(name, options.onFailure);
  const { board } = loaded;
  // An image that fails on command must not outlive the drill.
  using folder = scratchFolder('drill');
  const { disk } = await withLock({}, (resolver) => buildBoard(loaded, { out: folder.path, resolver }));
  await using machine = await Machine.create({ board, disk, inPlace: true });
  if (options.console) machine.console.on('line', options.console);
  using traffic = new Traffic(machine.cables.inside, machine.cables.outside);
  const drill = new Drill(machine, traffic);
  const outcomes = [await step(`Boot ${board.name}`, () => drill.boot())];
  for (const fault of faults) outcomes.push(await step(`Drill ${fault.name}`, () => drill.run(fault)));
  return {
    board: board.name,
    onFailure: failsOpen(board) ? 'bypass' : 'block',
    accelerator: machine.accelerator,
    passed: outcomes.every(({ passed }) => passed),
    outcomes,
  };
}
