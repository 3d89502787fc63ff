/** GRUB environment blocks of one sector and one variable: grub-core/lib/envblk.c. */
import { SECTOR } from '../block-io.ts';

const SIGNATURE = '# GRUB Environment Block\n';

export function encodeEnvironment(name: string, value: string): Buffer {
  const block = Buffer.alloc(SECTOR, '#');
  block.write(`${SIGNATURE}${name}=${value}\n`, 'latin1');
  return block;
}

/** Undefined when the block is damaged or lacks the variable. */
export function decodeEnvironment(block: Buffer, name: string): string | undefined {
  const text = block.toString('latin1');
  if (!text.startsWith(SIGNATURE)) return undefined;
  // GRUB ignores a line that does not end.
  const lines = text.split('\n').slice(0, -1);
  return lines.findLast((line) => line.startsWith(`${name}=`))?.slice(name.length + 1);
}
