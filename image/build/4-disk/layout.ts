/** Where the partitions lie on a card. */

import type { Board } from '../../../boards/board.ts';
import { alignUp } from '../../../overlay/formats/block-io.ts';
import { formatGuid, type Partition, type Table } from '../../../overlay/formats/gpt.ts';
import { label, NUMBERS, ROLES, type Role } from '../../../overlay/formats/partitions.ts';
import { STORE_SIZE } from '../../../overlay/formats/store.ts';
import { sha256 } from '../../core/hash.ts';
import { dataEnd, diskSize, EFI_SIZE, MIB, slotSize } from '../1-board/card-sizes.ts';

/** The partition types that differ between bases. */
export interface PartitionScheme {
  types: Record<'boot' | 'slot' | 'data', string>;
  /** The attributes of slot A on a new disk. */
  firstSlotAttributes: bigint;
  /** The size of the boot partition, up to `BOOT_SIZE`. */
  bootSize: number;
}

const EFI_TYPE = 'c12a7328-f81f-11d2-ba4b-00a0c93ec93b';
/** nettap's own type, so that no system tries to mount the partition. */
const CONFIG_TYPE = '6e657474-6170-4c66-8c6f-6e6669673031';

/** A version 8 UUID (RFC 9562) that depends on its arguments alone. */
export function derivedGuid(...inputs: string[]): string {
  const bytes = Buffer.from(sha256(JSON.stringify(inputs)), 'hex');
  bytes[6] = (bytes[6] & 0x0f) | 0x80;
  bytes[8] = (bytes[8] & 0x3f) | 0x80;
  return formatGuid(bytes);
}

export function planDisk(board: Board, { types, firstSlotAttributes, bootSize }: PartitionScheme): Table {
  const size = diskSize(board.flash.size);
  const slot = { type: types.slot, size: slotSize(board.flash) };
  const plan: Record<Role, { type: string; size?: number }> = {
    boot: { type: types.boot, size: bootSize },
    efi: { type: EFI_TYPE, size: EFI_SIZE },
    a: slot,
    b: slot,
    config: { type: CONFIG_TYPE, size: STORE_SIZE },
    data: { type: types.data },
  };
  let next = MIB;
  const partitions = ROLES.map((role): Partition => {
    const partition = {
      number: NUMBERS[role],
      name: label(role),
      type: plan[role].type,
      id: derivedGuid(board.name, role),
      start: next,
      size: plan[role].size ?? dataEnd(size) - next,
      attributes: role === 'a' ? firstSlotAttributes : 0n,
    };
    next += alignUp(partition.size, MIB);
    return partition;
  });
  return { id: derivedGuid(board.name, 'disk'), diskSize: size, partitions };
}
