/** Boot state on Linux: the environment blocks that overlay/boot/linux/grub.cfg reads. */

import { SECTOR } from '../block-io.ts';
import type { Placed } from '../gpt.ts';
import { mendAll } from '../gpt-repair.ts';
import { partitionOf, SLOTS, type Slot } from '../partitions.ts';
import { type BootSwitch, type Card, tableOf } from './boot-state.ts';
import { decodeEnvironment, encodeEnvironment } from './grub-env.ts';

/** In the boot partition, where each follows its tar header. */
const BLOCKS = {
  trial: { offset: SECTOR, variable: 'trial' },
  default1: { offset: 3 * SECTOR, variable: 'slot' },
  default2: { offset: 5 * SECTOR, variable: 'slot' },
} as const;
type BlockName = keyof typeof BLOCKS;

const bootPartition = async (card: Card): Promise<number> => partitionOf(await tableOf(card), 'boot').start;

async function slotIn(card: Card, start: number, name: BlockName): Promise<Slot | undefined> {
  const { offset, variable } = BLOCKS[name];
  const value = decodeEnvironment(await card.read(start + offset, SECTOR), variable);
  return SLOTS.find((slot) => slot === value);
}

export const grub: BootSwitch = {
  async read(card) {
    const start = await bootPartition(card);
    const kept = (await slotIn(card, start, 'default1')) ?? (await slotIn(card, start, 'default2')) ?? 'a';
    return { kept, trial: await slotIn(card, start, 'trial') };
  },

  async write(card, { kept, trial }) {
    const start = await bootPartition(card);
    const block = (name: BlockName, value: string): Placed => ({
      offset: start + BLOCKS[name].offset,
      data: encodeEnvironment(BLOCKS[name].variable, value),
    });
    // The copy that GRUB goes by is written last.
    const copies = [block('default2', kept), block('default1', kept)];
    if (!(await slotIn(card, start, 'default1'))) copies.reverse();
    await mendAll(card, ...copies, block('trial', trial ?? 'none'));
  },
};
