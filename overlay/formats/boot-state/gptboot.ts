/** Boot state on FreeBSD: the attributes that stand/libsa/gpt.c reads in the partition table. */

import { encodeTable } from '../gpt.ts';
import { mendAll, repairTable } from '../gpt-repair.ts';
import { BOOT_FAILED, BOOT_ME, BOOT_ONCE, partitionOf, SLOTS, type Slot } from '../partitions.ts';
import { type BootState, type BootSwitch, tableOf } from './boot-state.ts';

const FLAGS = BOOT_ME | BOOT_ONCE | BOOT_FAILED;

function flagsFor(slot: Slot, { kept, trial }: BootState): bigint {
  if (slot === kept) return BOOT_ME;
  return slot === trial ? BOOT_ME | BOOT_ONCE : 0n;
}

export const gptboot: BootSwitch = {
  async read(card) {
    const table = await tableOf(card);
    const marked = (flags: bigint): Slot | undefined =>
      SLOTS.find((slot) => (partitionOf(table, slot).attributes & (BOOT_ME | BOOT_ONCE)) === flags);
    return { kept: marked(BOOT_ME) ?? 'a', trial: marked(BOOT_ME | BOOT_ONCE) };
  },

  async write(card, state) {
    // Each copy is invalid while it changes, so the other must be whole beforehand.
    await repairTable(card, card.size, false);
    const table = await tableOf(card);
    for (const slot of SLOTS) {
      const partition = partitionOf(table, slot);
      partition.attributes = (partition.attributes & ~FLAGS) | flagsFor(slot, state);
    }
    const { primary, backup } = encodeTable(table);
    await mendAll(card, backup.entries, backup.header, primary.entries, primary.header);
  },
};
