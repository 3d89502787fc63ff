/**
 * A drive acknowledges writes from its own cache, and a power cut loses any of those. Linux's fsync
 * empties that cache. FreeBSD's does not, so there kmod/flush.c does.
 */
import { existsSync, openSync, write, writeSync } from 'node:fs';
import { promisify } from 'node:util';

const FLUSH_DEVICE = '/dev/nettap-flush';
/** Flushing any partition flushes the whole card, and this one is never mounted. */
const CARD = '/dev/gpt/nettap-config';

/** Descriptors that stay open, since GEOM examines a partition anew whenever its last writer closes it. */
let opened: { device: number; card: number } | null | undefined;

function descriptors(): typeof opened {
  if (opened === undefined) {
    const needed = existsSync(FLUSH_DEVICE) && existsSync(CARD);
    opened = needed ? { card: openSync(CARD, 'r+'), device: openSync(FLUSH_DEVICE, 'w') } : null;
  }
  return opened;
}

/** Follows an fsync. `disk` is a descriptor of a disk that is open for writing; the default is the card. */
export async function flushDriveCache(disk?: number): Promise<void> {
  const open = descriptors();
  if (open) await promisify(write)(open.device, Int32Array.of(disk ?? open.card));
}

export function flushDriveCacheSync(): void {
  const open = descriptors();
  if (open) writeSync(open.device, Int32Array.of(open.card));
}
