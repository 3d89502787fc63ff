/** What one run leaves for the next, so that it can say when the counting stopped, and why. */
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import type { Gap } from '../../lib/billing/records.ts';
import { writeWhole } from '../../lib/files.ts';
import type { SavedClock } from './clock.ts';
import type { Folders } from './folders.ts';

const FORMAT = 1;
const NAME = 'state.json';

export interface State {
  /** All that was counted before this time has been kept, as surely as this file has. */
  until: number;
  stopped: boolean;
  clock: SavedClock;
}

export interface LastRun {
  state: State | undefined;
  reason: Gap['reason'];
  rebooted: boolean;
}

function readState(folder: string | undefined): State | undefined {
  try {
    const state = folder && JSON.parse(readFileSync(join(folder, NAME), 'utf8'));
    const numbers = [state.until, state.clock.offset, state.clock.correction];
    return state.format === FORMAT && numbers.every(Number.isSafeInteger) ? state : undefined;
  } catch {
    return undefined;
  }
}

export function writeState(folder: string, state: State): Promise<void> {
  return writeWhole(join(folder, NAME), [JSON.stringify({ format: FORMAT, ...state })]);
}

/** The copy in memory is the newer one. It is gone when the whole machine went down. */
export function lastRun(folders: Folders): LastRun {
  const inMemory = readState(folders.volatile);
  const state = inMemory ?? readState(folders.durable);
  const rebooted = !inMemory;
  if (!state) return { state, rebooted, reason: 'start' };
  if (state.stopped) return { state, rebooted, reason: 'stop' };
  return { state, rebooted, reason: rebooted ? 'reset' : 'crash' };
}
