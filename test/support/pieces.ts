/** Campaigns that can be run a few minutes at a time. */
import { skipWithoutSets } from './boards.ts';

/**
 * Reads the command line's words. Returns, for each list, those of its words that were named, or all of
 * them when none was.
 */
export function choosePieces(campaign, ...lists) {
  const words = process.argv.slice(2);
  if (!words.every((word) => lists.flat().includes(word))) {
    console.error(
      `Usage: npm run campaign -- ${campaign} ${lists.map((list) => `[${list.join('|')}]...`).join(' ')}`,
    );
    process.exit(2);
  }
  return lists.map((list) => {
    const named = list.filter((word) => words.includes(word));
    return named.length > 0 ? named : list;
  });
}

export const BASES = ['qemu-linux', 'qemu-freebsd'];

/** Says which boards are left out. */
export function bootable(boards) {
  return boards.filter((board) => {
    const skipped = skipWithoutSets(board);
    if (skipped) console.log(`${board} is left out: ${skipped}`);
    return !skipped;
  });
}
