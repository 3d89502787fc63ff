/** From an image file to a card that has been read back. */

import { managementOf } from '../../../overlay/formats/management.ts';
import type { Appliance } from '../../../overlay/formats/slot.ts';
import type { UnitRecord } from '../../../overlay/formats/store.ts';
import { openUncached } from '../../../overlay/formats/uncached-io.ts';
import { BadInput, Failure } from '../../core/errors.ts';
import { note } from '../../core/progress.ts';
import { planCard } from './plan.ts';
import { type DiskImage, openImage, readSlot, readStored } from './source.ts';
import { claimTarget, examineTarget, type Target } from './target.ts';
import { readCheckedUnit, type UnitOptions } from './unit.ts';
import { totalSize, writeCard } from './write.ts';

export interface Flashing {
  target: Target;
  board: string;
  version: string;
  /** The unit's name, when it was given one. */
  unit?: string;
  /** How many bytes are written and read back. */
  written: number;
  dataSize: number;
}

export interface FlashOptions extends UnitOptions {
  /** Called once all has been checked, before the first write. It throws to call the flash off. */
  confirm?(flashing: Flashing): Promise<void>;
}

async function soundAppliance(image: DiskImage): Promise<Appliance> {
  const parts = [];
  for (const slot of ['a', 'b'] as const) {
    try {
      parts.push(await readSlot(image, slot));
    } catch (error) {
      const reason = (error as Error).message;
      throw new BadInput(`In slot ${slot} of ${image.name}, ${reason}.`, 'Build or copy the image again.');
    }
  }
  const part = parts[0] ?? parts[1];
  if (!part) throw new BadInput(`${image.name} has nothing in either slot.`);
  return part.appliance;
}

function warnOfNoAddress(
  { management, ports, update }: Appliance['board'],
  { handOver }: FlashOptions,
): void {
  const problem = 'This unit has no management address, so nothing can reach it';
  const remedy = ports.management
    ? '--address gives it one, as does DHCP in the board file'
    : 'The board needs a management port';
  if (update.keys.length > 0 && !handOver)
    throw new BadInput(`${problem}, or ever update it.`, `${remedy}. If this is meant, pass --hand-over.`);
  if (management) note(`${problem}. ${remedy}.`);
}

export async function flash(
  imagePath: string,
  targetPath: string,
  options: FlashOptions = {},
): Promise<Flashing> {
  await using image = await openImage(imagePath);
  const target = await examineTarget(targetPath, image);
  const appliance = await soundAppliance(image);
  const { board, version } = appliance;
  const unit = await readCheckedUnit(options, appliance, await readStored<UnitRecord>(image, 'unit'));
  if (!managementOf(board, unit)) warnOfNoAddress(board, options);
  const plan = await planCard(image, target.size, unit);
  const { dataSize, extents } = plan;
  const flashing = {
    target,
    board: board.name,
    version,
    unit: unit.name,
    written: totalSize(extents),
    dataSize,
  };

  await using writer = await claimTarget(target);
  await using reader = await openUncached(target.path);
  await options.confirm?.(flashing);
  await writeCard({ ...writer, read: reader.read }, plan).catch((error) => {
    if (!('syscall' in error)) throw error;
    throw new Failure(
      `Flashing ${target.path} failed part way: ${error.message}.`,
      'The card will not boot. Check it and its reader, then flash it again.',
    );
  });
  return flashing;
}
