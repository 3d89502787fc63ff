/** One process of the application. */

import { type ChildProcess, spawn } from 'node:child_process';
import { writeFileSync } from 'node:fs';
import { setPriority } from 'node:os';
import type { Readable } from 'node:stream';
import { setTimeout as sleep } from 'node:timers/promises';
import { isObject } from '../../apps/lib/config/settings.ts';
import type { Launch } from '../../apps/lib/launch.ts';
import type { Counters } from '../formats/status.ts';
import { MAX_LINE } from '../services/log-ring.ts';
import type { Output } from './output.ts';

export const REPORT_FD = 3;
/** Of a report, or of a line of output. */
const MAX_LENGTH = 256 * 1024;
const CRASH_LINES = 40;
/** A process that the application started may hold its output open for ever. */
const LAST_WORDS_MS = 1000;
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

/** Resolves at the stream's end. `take` gets the whole lines of each read together. */
function readLines(stream: Readable | null | undefined, take: (lines: string[]) => void): Promise<void> {
  if (!stream) return Promise.resolve();
  let pending = '';
  stream.setEncoding('utf8').on('error', () => {});
  stream.on('data', (text: string) => {
    const lines = (pending + text).split('\n');
    pending = (lines.pop() as string).slice(0, MAX_LENGTH);
    take(lines);
  });
  return new Promise((resolve) => stream.on('close', () => resolve(take(pending ? [pending] : []))));
}

export class Instance {
  /** The end of its standard error. */
  errors: string[] = [];
  counters: Counters = {};
  /** Init found its packet loop silent. */
  hung = false;
  /** Resolves, with how it ended, when the process is gone. */
  readonly ended: Promise<string>;
  readonly #child: ChildProcess;

  /** `launchFile` holds secrets, so it must be in RAM. */
  constructor(nodeArguments: string[], launch: Launch, launchFile: string, output: Output) {
    writeFileSync(launchFile, JSON.stringify(launch), { mode: 0o600 });
    this.#child = spawn(process.execPath, nodeArguments, {
      stdio: ['ignore', 'pipe', 'pipe', 'pipe'],
      env: { ...process.env, NETTAP_LAUNCH: launchFile },
    });
    const { stdout, stderr, stdio } = this.#child;
    readLines(stdout, (lines) => {
      for (const line of lines) output.add('stdout', line);
    });
    const silent = readLines(stderr, (lines) => {
      const mapped = lines.map((line) => output.add('stderr', line).slice(0, MAX_LINE));
      this.errors = [...this.errors, ...mapped].slice(-CRASH_LINES);
    });
    readLines(stdio?.[REPORT_FD] as Readable | undefined, (lines) => {
      this.counters = parseReport(lines.at(-1) ?? '') ?? this.counters;
    });
    this.ended = new Promise((resolve) => {
      this.#child.on('error', (error) => resolve(`could not start: ${error.message}`));
      this.#child.on('exit', async (status, signal) => {
        await Promise.race([silent, sleep(LAST_WORDS_MS, undefined, { ref: false })]);
        resolve(signal ? `was ended by ${signal}` : `exited with status ${status}`);
      });
    });
    this.#favour();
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
