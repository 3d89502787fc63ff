import { formatSize } from '../../../apps/lib/config/format-size.ts';
import type { Board } from '../../../boards/board.ts';
import { alignUp } from '../../../overlay/formats/block-io.ts';
import { type ListedFile, SLOT_BLOCK } from '../../../overlay/formats/slot.ts';
import { Failure } from '../../core/errors.ts';
import { table } from '../../core/text.ts';
import { largestSlot, MIB, slotSize } from '../1-board/card-sizes.ts';

const SHOWN = 5;

/** Throws, saying by how much and what is largest, when the two parts do not fit a slot. */
export function checkFit(board: Board, systemSize: number, appSize: number, files: ListedFile[]): void {
  const needed = systemSize + alignUp(appSize, SLOT_BLOCK);
  const room = slotSize(board.flash);
  if (needed <= room) return;
  const largest = [...files, { path: `the application ${board.app.name}`, size: appSize }]
    .sort((a, b) => b.size - a.size)
    .slice(0, SHOWN)
    .map(({ path, size }) => [formatSize(size), path]);
  const sizes = `it takes ${formatSize(needed)}, which is ${formatSize(needed - room)} more than a slot's ${formatSize(room)}`;
  const slot = `${Math.ceil(needed / MIB)}MiB`;
  throw new Failure(
    `The image for ${board.name} does not fit: ${sizes}.\nThe largest files, before compression:\n${table(largest, '  ')}`,
    needed <= largestSlot(board.flash.size)
      ? `Set flash.slot to "${slot}" or more.`
      : 'Leave something out, or set a larger flash.size.',
  );
}
