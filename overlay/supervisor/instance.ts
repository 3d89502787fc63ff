/** One process of the application. */

import { type ChildProcess, spawn } from 'node:child_process';
import { writeFileSync } from 'node:fs';
import { setPriority } from 'node:os';
import type { Readable } from 'node:stream';
import { isObject } from '../../apps/lib/config/settings.ts';
import type { Launch } from '../../apps/lib/launch.ts';
import type { Counters } from '../formats/status.ts';

export const REPORT_FD = 3;
const MAX_REPORT = 256 * 1024;
/** The application goes first, and the supervisor still gets a share under a flood. */
const NICENESS = -10;

/** Undefined for a line that is no report. */
export function parseReport(line: string): Counters | undefined {
  try {
    const report: unknown = JSON.parse(line);
    if (!isObject(report)) return undefined;
    return Object.fromEntries(
      Object.entries(report).filter(([, value]) => Number.isFinite(value)),
    ) as Counters;
  } catch {
    return undefined;
  }
}

export class Instance {
  counters: Counters = {};
  /** Init found its packet loop silent. */
  hung = false;
  /** Resolves, with how it ended, when the process is gone. */
  readonly ended: Promise<string>;
  readonly #child: ChildProcess;

  /** `launchFile` holds secrets, so it must be in RAM. */
  constructor(nodeArguments: string[], launch: Launch, launchFile: string) {
    writeFileSync(launchFile, JSON.stringify(launch), { mode: 0o600 });
    this.#child = spawn(process.execPath, nodeArguments, {
      stdio: ['ignore', 'inherit', 'inherit', 'pipe'],
      env: { ...process.env, NETTAP_LAUNCH: launchFile },
    });
    this.ended = new Promise((resolve) => {
      this.#child.on('error', (error) => resolve(`could not start: ${error.message}`));
      this.#child.on('exit', (status, signal) =>
        resolve(signal ? `was ended by ${signal}` : `exited with status ${status}`),
      );
    });
    this.#favour();
    this.#readReports(this.#child.stdio?.[REPORT_FD] as Readable | undefined);
  }

  get pid(): number | undefined {
    return this.#child.pid;
  }

  #favour(): void {
    try {
      if (this.pid) setPriority(this.pid, NICENESS);
    } catch {
      // It has ended already, which `ended` reports.
    }
  }

  #readReports(reports: Readable | undefined): void {
    let pending = '';
    reports?.setEncoding('utf8').on('error', () => {});
    reports?.on('data', (text: string) => {
      const lines = (pending + text).split('\n');
      pending = (lines.pop() as string).slice(0, MAX_REPORT);
      this.counters = parseReport(lines.at(-1) ?? '') ?? this.counters;
    });
  }

  /** Kills it if it has not ended within `grace` milliseconds. */
  async allow(grace: number): Promise<void> {
    const timer = setTimeout(() => this.#child.kill('SIGKILL'), grace);
    await this.ended;
    clearTimeout(timer);
  }

  stop(grace: number): Promise<void> {
    this.#child.kill('SIGTERM');
    return this.allow(grace);
  }
}
