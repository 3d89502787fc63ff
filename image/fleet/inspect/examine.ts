/** Reads a disk image, a card or an update bundle into one description, for `inspect` and `diff`. */

import { readHead } from '../flash/source.ts';
import { isTar } from '../flash/unpack.ts';
import { type BundleFacts, examineBundle } from './bundle.ts';
import { type DiskFacts, examineDisk } from './disk.ts';
import type { Payload } from './payload.ts';

export type Facts = DiskFacts | BundleFacts;

export async function examine(path: string): Promise<Facts> {
  return isTar(await readHead(path)) ? examineBundle(path) : examineDisk(path);
}

/** A bundle's payload, or that of the slot which a disk boots. */
export function mainPayload(facts: Facts): Payload {
  return facts.kind === 'bundle' ? facts.payload : facts.slots[facts.boots];
}
