import { createHash } from 'node:crypto';
import { mkdirSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { messageOf } from '../../lib/files.ts';
import type { Net } from '../../lib/index.ts';

export interface Folders {
  /** On the data partition. Undefined when there is none. */
  durable: string | undefined;
  /** In /tmp, which on an appliance is memory: it outlives a crash, and writing to it wears no flash. */
  volatile: string;
}

export function volatileFolder(net: Net): string {
  // A data partition that is slow to be checked comes with the second run, which must find the first one's files.
  const owner = createHash('sha256').update(net.unit).digest('hex');
  const volatile = join(tmpdir(), `netcounter-${owner.slice(0, 12)}`);
  mkdirSync(volatile, { recursive: true, mode: 0o700 });
  return volatile;
}

export function makeFolders(net: Net): Folders {
  const volatile = volatileFolder(net);
  try {
    if (net.dataDirectory === undefined) throw new Error('there is no data partition');
    const durable = join(net.dataDirectory, 'netcounter');
    mkdirSync(durable, { recursive: true, mode: 0o700 });
    return { durable, volatile };
  } catch (error) {
    net.log(`records and sessions will not outlive a reboot: ${messageOf(error)}`);
    return { durable: undefined, volatile };
  }
}
