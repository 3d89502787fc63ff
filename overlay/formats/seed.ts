/** The card's entropy seed: one sector of the configuration partition, for overlay/init/entropy.c. */
import { randomFillSync } from 'node:crypto';
import { SECTOR } from './block-io.ts';

export const SEED_OFFSET = 4096;
const MAGIC = 'nettap-seed 1\n\0\0';

/** The magic, then random bytes. An image holds none, or every card made from it would share it. */
export function freshSeed(): Buffer {
  const sector = randomFillSync(Buffer.alloc(SECTOR));
  sector.write(MAGIC, 'latin1');
  return sector;
}
