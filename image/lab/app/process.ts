/** An application as a process on this host, started in the way that an appliance starts it. */
import { type ChildProcess, spawn } from 'node:child_process';
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import type { Readable } from 'node:stream';
import type { Launch } from '../../../apps/lib/launch.ts';

const REPORT_FD = 3;
const STOP_GRACE_MS = 10_000;

export type HostLaunch = Pick<Launch, 'addon' | 'ports' | 'settings'> & Partial<Launch>;

export interface ProcessOptions {
  /** A command that runs its arguments, such as `ip netns exec NAME`. */
  wrapper?: string[];
  /** With "json", only the application's records go to standard output. */
  output?: 'inherit' | 'pipe' | 'json';
}

function passRecord(line: string): void {
  let isRecord = false;
  try {
    isRecord = typeof JSON.parse(line) === 'object';
  } catch {}
  (isRecord ? process.stdout : process.stderr).write(`${line}\n`);
}

export class AppProcess {
  readonly child: ChildProcess;
  /** As last reported, which is each second and at a planned stop. */
  counters: Record<string, number> = {};
  /** True once the packet loop runs; false if the process ended first. */
  readonly started: Promise<boolean>;
  /** The exit status, or the signal that ended it. */
  readonly ended: Promise<number | string>;

  constructor(code: string, given: HostLaunch, { wrapper = [], output = 'inherit' }: ProcessOptions = {}) {
    const defaults = { backend: 'linux', mtu: 1500, unit: 'dev', instance: 0, instances: 1 } as const;
    const launch: Launch = { ...defaults, ...given, reportFd: REPORT_FD };
    // Only its owner can enter this folder, which matters because settings may be secret.
    const folder = mkdtempSync(join(tmpdir(), 'nettap-app-'));
    const [bundle, launchFile] = [join(folder, 'app.cjs'), join(folder, 'launch.json')];
    writeFileSync(bundle, code);
    writeFileSync(launchFile, JSON.stringify(launch));

    const [program, ...args] = [...wrapper, process.execPath, '--enable-source-maps', bundle];
    this.child = spawn(program, args, {
      stdio: output === 'json' ? ['ignore', 'pipe', 'inherit', 'pipe'] : ['ignore', output, output, 'pipe'],
      env: { ...process.env, NETTAP_LAUNCH: launchFile },
    });
    if (output === 'json') createInterface(this.child.stdout as Readable).on('line', passRecord);
    const started = Promise.withResolvers<boolean>();
    this.started = started.promise;
    createInterface(this.child.stdio[REPORT_FD] as Readable).on('line', (line) => {
      this.counters = JSON.parse(line);
      started.resolve(true);
    });
    this.ended = new Promise((resolve) => {
      this.child.on('close', (status, signal) => {
        rmSync(folder, { recursive: true, force: true });
        started.resolve(false);
        resolve(signal ?? status ?? 1);
      });
    });
  }

  /** A planned stop, and then a kill if the application does not finish. */
  async stop(): Promise<number | string> {
    this.child.kill('SIGTERM');
    const timer = setTimeout(() => this.child.kill('SIGKILL'), STOP_GRACE_MS);
    return await this.ended.finally(() => clearTimeout(timer));
  }
}
