/** What a disk image or a card holds. */

import { gptboot } from '../../../overlay/formats/boot-state/gptboot.ts';
import { grub } from '../../../overlay/formats/boot-state/grub.ts';
import { partitionOf, type Slot } from '../../../overlay/formats/partitions.ts';
import type { DiskRecord, UnitRecord } from '../../../overlay/formats/store.ts';
import { hashExtents } from '../../build/4-disk/assemble.ts';
import { sha256 } from '../../core/hash.ts';
import { type DiskImage, openImage, readSlot, readStored } from '../flash/source.ts';
import type { Payload, Region } from './payload.ts';

export interface DiskFacts {
  kind: 'disk';
  size: number;
  id: string;
  layout: (Region & { id: string })[];
  slots: Record<Slot, Payload>;
  slotSize: number;
  /** The slot that boots, a trial aside. */
  boots: Slot;
  /** Hashes of the boot sector's code, and of the two partitions that hold boot code. */
  bootCode: Record<'sector' | 'bios' | 'efi', string>;
  /** Its `settings` may be secrets, and are never to be shown. */
  unit?: UnitRecord;
  dataBlank: boolean;
}

const BOOT_CODE_SIZE = 446;

async function payloadOf(image: DiskImage, slot: Slot): Promise<Payload> {
  try {
    const part = await readSlot(image, slot);
    return { appliance: part?.appliance, appSize: part?.size };
  } catch (error) {
    return { damage: (error as Error).message };
  }
}

export async function examineDisk(name: string): Promise<DiskFacts> {
  await using image = await openImage(name);
  const { path, io, table } = image;
  const slots = { a: await payloadOf(image, 'a'), b: await payloadOf(image, 'b') };
  // The flags of a FreeBSD disk and the environment of a Linux one both read as slot A on the other.
  const states = await Promise.all([gptboot, grub].map(({ read }) => read({ ...io, size: table.diskSize })));
  return {
    kind: 'disk',
    size: table.diskSize,
    id: table.id,
    layout: table.partitions.map(({ name, start, size, id }) => ({ name, start, size, id })),
    slots,
    slotSize: partitionOf(table, 'a').size,
    boots: states.some(({ kept }) => kept === 'b') ? 'b' : 'a',
    bootCode: {
      sector: sha256(await io.read(0, BOOT_CODE_SIZE)),
      bios: hashExtents(path, [partitionOf(table, 'boot')]).sha256,
      efi: hashExtents(path, [partitionOf(table, 'efi')]).sha256,
    },
    unit: await readStored<UnitRecord>(image, 'unit'),
    dataBlank: (await readStored<DiskRecord>(image, 'disk'))?.dataBlank === true,
  };
}
