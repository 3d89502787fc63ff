/** What the boot code will do next. Each base keeps it in its own way. */

import type { BlockIo } from '../block-io.ts';
import { readTable, type Table } from '../gpt.ts';
import type { Slot } from '../partitions.ts';

/** A whole card. Its reads must pass the cache. */
export interface Card extends BlockIo {
  size: number;
}

export interface BootState {
  /** The slot that boots, unless a trial comes first. */
  kept: Slot;
  /** The slot that boots once. */
  trial?: Slot;
}

export interface BootSwitch {
  read(card: Card): Promise<BootState>;
  /**
   * Writes nothing when the card is in this state already. A power cut at any point, even within
   * a sector, leaves the old state or the new one, provided that only one field changes.
   */
  write(card: Card, state: BootState): Promise<void>;
}

export async function tableOf(card: Card): Promise<Table> {
  const table = await readTable(card, card.size);
  if (!table) throw new Error('neither copy of the partition table is whole');
  return table;
}
