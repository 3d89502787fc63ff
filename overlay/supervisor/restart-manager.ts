/** Keeps the application's processes running: restarts with back-off, and gives up after too many. */
import { backOff } from '../../apps/lib/back-off.ts';
import { messageOf } from '../../apps/lib/files.ts';
import type { Counters } from '../formats/status.ts';
import type { EventLog } from '../services/events.ts';
import type { Health } from '../services/services.ts';
import type { Init } from './init.ts';
import type { Instance } from './instance.ts';

const FIRST_DELAY_MS = 250;
const LONGEST_DELAY_MS = 30_000;
/** After this long inline, earlier failures are forgiven. */
const STABLE_MS = 60_000;
const FAILURES_PER_BOOT = 5;
const MAX_DOUBLINGS = 4;
/** For an application to finish its `stop` handler, or to print why it failed. */
const GRACE_MS = 10_000;

export type Process = Pick<Instance, 'counters' | 'errors' | 'hung' | 'ended' | 'pid' | 'allow' | 'stop'>;

export interface RestartOptions {
  init: Init;
  log: EventLog;
  instances: number;
  /** May throw, which counts as a failure. */
  launch(index: number): Process;
  /** Keeps a process's last words, and returns what anyone may know of them. */
  crashed?(outcome: string, errors: string[]): string | undefined;
  /** Restarts have not helped. */
  giveUp(reason: string): void;
}

export class RestartManager {
  readonly #options: RestartOptions;
  readonly #running = new Map<number, Process>();
  readonly #restarts = new Set<NodeJS.Timeout>();
  /** Failures in a row of each instance. */
  readonly #streaks = new Map<number, number>();
  #wanted = false;
  #inlineSince: number | undefined;
  #stable: NodeJS.Timeout | undefined;
  #failures = 0;
  #lastFailure: string | undefined;

  constructor(options: RestartOptions) {
    this.#options = options;
    options.init.on('link', (state) => this.#linkChanged(state === 'inline'));
    options.init.on('left', (index) => this.#running.get(Number(index))?.allow(GRACE_MS));
    options.init.on('hung', (index) => {
      const process = this.#running.get(Number(index));
      if (process) process.hung = true;
    });
  }

  health(): Health {
    const healthyFor = this.#inlineSince === undefined ? 0 : performance.now() - this.#inlineSince;
    return { healthyFor, failures: this.#failures, lastFailure: this.#lastFailure };
  }

  /** Those of each instance. They start from zero with each process. */
  counters(): Counters[] {
    return Array.from(
      { length: this.#options.instances },
      (_, index) => this.#running.get(index)?.counters ?? {},
    );
  }

  start(): void {
    this.#wanted = true;
    this.#streaks.clear();
    this.#options.init.release();
    for (let index = 0; index < this.#options.instances; index++) this.#launch(index);
  }

  /** Takes the appliance out of the link first. */
  async stop(reason: string): Promise<void> {
    this.#wanted = false;
    for (const timer of this.#restarts) clearTimeout(timer);
    this.#restarts.clear();
    await this.#options.init.hold(reason);
    await Promise.all([...this.#running.values()].map((process) => process.stop(GRACE_MS)));
  }

  #linkChanged(inline: boolean): void {
    clearTimeout(this.#stable);
    this.#inlineSince = inline ? performance.now() : undefined;
    if (inline) this.#stable = setTimeout(() => this.#forgive(), STABLE_MS).unref();
  }

  #forgive(): void {
    const { log } = this.#options;
    this.#streaks.clear();
    if (log.failedBoots === 0) return;
    log.failedBoots = 0;
    log.add('application', 'it runs steadily again');
  }

  async #launch(index: number): Promise<void> {
    let outcome: string;
    let errors: string[] = [];
    try {
      const process = this.#options.launch(index);
      this.#running.set(index, process);
      if (process.pid) this.#options.init.started(index, process.pid);
      const ending = await process.ended;
      outcome = process.hung ? 'hung' : ending;
      errors = process.errors;
    } catch (error) {
      outcome = `could not start: ${messageOf(error)}`;
    }
    this.#running.delete(index);
    if (!this.#wanted) return;
    const error = this.#options.crashed?.(outcome, errors);
    this.#failed(index, error ? `${outcome}: ${error}` : outcome);
  }

  #failed(index: number, outcome: string): void {
    const { init, log, instances, giveUp } = this.#options;
    const streak = (this.#streaks.get(index) ?? 0) + 1;
    this.#streaks.set(index, streak);
    this.#failures++;
    this.#lastFailure = `${instances > 1 ? `instance ${index} of ` : ''}the application ${outcome}`;
    log.add('failure', this.#lastFailure);

    // When a reboot has not helped, stay up longer, so that an update can get in.
    if (streak >= FAILURES_PER_BOOT * 2 ** Math.min(log.failedBoots, MAX_DOUBLINGS)) {
      log.failedBoots++;
      giveUp(`${streak} failures in a row; last, ${this.#lastFailure}`);
      return;
    }
    const delay = backOff(FIRST_DELAY_MS, streak - 1, LONGEST_DELAY_MS);
    init.retry();
    const timer = setTimeout(() => {
      this.#restarts.delete(timer);
      init.retry();
      this.#launch(index);
    }, delay);
    this.#restarts.add(timer);
  }
}
