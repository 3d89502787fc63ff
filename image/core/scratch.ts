import { mkdirSync, mkdtempSync, rmSync } from 'node:fs';
import { constants, tmpdir } from 'node:os';
import { join } from 'node:path';

const SIGNALS = ['SIGINT', 'SIGTERM', 'SIGHUP'] as const;
const REMOVAL_TRIES = 20;
const folders = new Set<string>();

/** A compiler or a thread that has not yet seen the interrupt may still be writing there. */
function remove(path: string): void {
  for (let tries = 0; tries < REMOVAL_TRIES; tries++) {
    try {
      rmSync(path, { recursive: true, force: true });
      return;
    } catch {
      Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 25);
    }
  }
}

function removeAll(): void {
  for (const path of folders) remove(path);
}

/** A signal's default action would skip the "exit" event. One that the program handles is its own affair. */
function exitOn(signal: NodeJS.Signals): void {
  if (process.listenerCount(signal) === 1) process.exit(128 + constants.signals[signal]);
}

function watchExit(method: 'on' | 'off'): void {
  process[method]('exit', removeAll);
  for (const signal of SIGNALS) process[method](signal, exitOn);
}

export interface Scratch extends Disposable {
  path: string;
}

/** A temporary folder that goes when it is disposed of, or when the process ends or is interrupted. */
export function scratchFolder(purpose: string, parent: string = tmpdir()): Scratch {
  mkdirSync(parent, { recursive: true });
  const path = mkdtempSync(join(parent, `nettap-${purpose}-`));
  if (folders.size === 0) watchExit('on');
  folders.add(path);
  return {
    path,
    [Symbol.dispose](): void {
      remove(path);
      if (folders.delete(path) && folders.size === 0) watchExit('off');
    },
  };
}
