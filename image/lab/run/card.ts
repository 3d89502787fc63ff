/** The card of a virtual machine: a copy of an image, so that the image stays as it was built. */
import { execa } from 'execa';
import { openBlockIo } from '../../../overlay/formats/block-io.ts';
import { readTable } from '../../../overlay/formats/gpt.ts';
import { partitionOf } from '../../../overlay/formats/partitions.ts';
import type { UnitRecord } from '../../../overlay/formats/store.ts';
import { Failure } from '../../core/errors.ts';
import { unitCopies } from '../../fleet/flash/plan.ts';

/** Node's copyFile would fill in the holes of an image, which may be gigabytes. */
export async function copyImage(image: string, card: string): Promise<void> {
  const copy = await execa('cp', ['--sparse=always', '--no-preserve=mode', '--', image, card], {
    reject: false,
  });
  if (copy.failed) throw new Failure(`Cannot copy ${image}: ${copy.stderr}`);
}

export async function writeUnit(card: string, unit: UnitRecord): Promise<void> {
  await using disk = await openBlockIo(card, 'r+');
  const table = await readTable(disk, (await disk.handle.stat()).size);
  if (!table) throw new Failure(`${card} has no partition table.`);
  for (const { offset, data } of unitCopies(partitionOf(table, 'config').start, unit))
    await disk.write(offset, data);
}
