/** How much of a card an image and its slots take. */

import type { Board } from '../../../boards/board.ts';
import { alignDown, alignUp } from '../../../overlay/formats/block-io.ts';
import { TABLE_SIZE } from '../../../overlay/formats/gpt.ts';
import { STORE_SIZE } from '../../../overlay/formats/store.ts';

export const MIB = 1024 * 1024;
export const BOOT_SIZE = MIB;
export const EFI_SIZE = MIB;
export const MIN_SLOT = 32 * MIB;
const MIN_DATA = 4 * MIB;
const DEFAULT_SLOT = { least: 53 * MIB, most: 256 * MIB };

/** Real cards hold up to a few percent less than their label says. */
const REAL_SHARE = 0.95;

/** The size of the image for a card of this nominal size. */
export function diskSize(nominal: number): number {
  return alignDown(nominal * REAL_SHARE, 64 * 1024);
}

export function dataEnd(disk: number): number {
  return alignDown(disk - TABLE_SIZE, MIB);
}

export function largestSlot(nominal: number): number {
  const room = dataEnd(diskSize(nominal)) - MIB - BOOT_SIZE - EFI_SIZE - STORE_SIZE - MIN_DATA;
  return alignDown(room / 2, MIB);
}

export function slotSize({ size, slot }: Board['flash']): number {
  if (slot !== undefined) return alignUp(slot, MIB);
  return Math.max(DEFAULT_SLOT.least, Math.min(DEFAULT_SLOT.most, alignDown(size / 4, MIB)));
}
