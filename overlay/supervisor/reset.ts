/** Why the last boot ended. Init leaves a note in the configuration partition's first sector. */

import { type BlockIo, SECTOR } from '../formats/block-io.ts';
import type { Reset } from '../formats/status.ts';
import { withoutSettings } from '../services/events.ts';

const NOTE = /^nettap-reset 1\n([a-z-]+)\n([^\n]*)\n/;

const TRACES: Record<string, Reset> = {
  panic: { cause: 'panic', detail: 'the kernel panicked' },
  watchdog: { cause: 'watchdog', detail: 'the watchdog reset the board' },
};
const NO_TRACE: Reset = { cause: 'power', detail: 'power-on, or a reset that left no trace' };

/** Reads the note and wipes it, so that it cannot be taken for the cause of a later reset. */
export async function takeResetNote(store: BlockIo): Promise<Reset | undefined> {
  const [, cause, detail] = NOTE.exec((await store.read(0, SECTOR)).toString()) ?? [];
  if (!cause) return undefined;
  await store.write(0, Buffer.alloc(SECTOR));
  await store.sync();
  return { cause, detail: withoutSettings(detail) };
}

export function lastReset(note: Reset | undefined, trace: string): Reset {
  return note ?? TRACES[trace] ?? NO_TRACE;
}
