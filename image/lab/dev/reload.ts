/** Keeps the latest version of an application running. */
import { setTimeout as sleep } from 'node:timers/promises';
import { Failure } from '../../core/errors.ts';
import { note } from '../../core/progress.ts';
import { AppProcess, type HostLaunch, type ProcessOptions } from '../app/process.ts';
import type { Sources, Version } from './sources.ts';

const POLL_MS = 200;
/** The fix for a failed bundle may be in a file that is not known yet, so it is simply tried again. */
const RETRY_MS = 1000;
/** setpriv has the kernel end the application with this process, however this one ends. */
const WRAPPER = ['setpriv', '--pdeathsig', 'TERM'];

export class Reloader {
  readonly #name: string;
  readonly #launch: Omit<HostLaunch, 'settings'>;
  readonly #output: ProcessOptions['output'];
  #process: AppProcess | undefined;
  #replaced = new WeakSet<AppProcess>();

  constructor(name: string, launch: Omit<HostLaunch, 'settings'>, output?: ProcessOptions['output']) {
    this.#output = output;
    this.#name = name;
    this.#launch = launch;
  }

  get counters(): Record<string, number> {
    return this.#process?.counters ?? {};
  }

  /** Runs until `signal` aborts. Only the first version must start: later trouble waits for a fix. */
  async run(first: Version, sources: Sources, signal: AbortSignal): Promise<void> {
    try {
      const aborted = new Promise((resolve) => signal.addEventListener('abort', resolve));
      await Promise.race([this.#start(first).started, aborted]).then((started) => {
        if (!started && !signal.aborted) throw new Failure(`${this.#name} did not start.`);
      });
      await this.#follow(sources, signal);
    } finally {
      await this.#stop();
    }
  }

  async #follow(sources: Sources, signal: AbortSignal): Promise<void> {
    let problem = '';
    while (await sleep(problem ? RETRY_MS : POLL_MS, true, { signal }).catch(() => false)) {
      if (!problem && !sources.changed) continue;
      try {
        const version = await sources.read();
        problem = '';
        note(`Reloading ${this.#name}.`);
        await this.#stop();
        this.#start(version);
      } catch (error) {
        if (!(error instanceof Failure)) throw error;
        if (error.message !== problem) note(`${error.message}\nNot reloaded.`);
        problem = error.message;
      }
    }
  }

  #start({ code, settings }: Version): AppProcess {
    const running = new AppProcess(
      code,
      { ...this.#launch, settings },
      { wrapper: WRAPPER, output: this.#output },
    );
    const isFirst = this.#process === undefined;
    this.#process = running;
    running.started.then(async (started) => {
      if (started) note(`${this.#name} is running.`);
      const status = await running.ended;
      if (this.#replaced.has(running) || (isFirst && !started)) return;
      note(`${this.#name} has ended (${status}). It starts again when one of its files changes.`);
    });
    return running;
  }

  async #stop(): Promise<void> {
    if (!this.#process) return;
    this.#replaced.add(this.#process);
    await this.#process.stop();
  }
}
