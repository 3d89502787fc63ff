/** The partitions of every nettap disk. docs/reference/formats.md describes them. */
import type { Partition, Table } from './gpt.ts';

/** In the order of the table. */
export const ROLES = ['boot', 'efi', 'a', 'b', 'config', 'data'] as const;
export type Role = (typeof ROLES)[number];

/**
 * A sector of the table holds four entries, and a power cut can tear the one that is being written.
 * FreeBSD's pmbr and GRUB trust the primary entries unchecked. So the boot code's entries, which never
 * change, the slots', whose flags do, and the data partition's, which grows, each have their own sector.
 */
export const NUMBERS: Record<Role, number> = { boot: 1, efi: 2, a: 5, b: 6, config: 7, data: 9 };

export const SLOTS = ['a', 'b'] as const;
export type Slot = (typeof SLOTS)[number];

/** The appliance finds partitions by these labels, never by a device name. */
export function label(role: Role): string {
  return `nettap-${role}`;
}

export function otherSlot(slot: Slot): Slot {
  return slot === 'a' ? 'b' : 'a';
}

export function isNettapTable(table: Table): boolean {
  return ROLES.every((role) => table.partitions.some(({ name }) => name === label(role)));
}

export function partitionOf(table: Table, role: Role): Partition {
  const partition = table.partitions.find(({ name }) => name === label(role));
  if (!partition) throw new Error(`the disk has no partition labelled ${label(role)}`);
  return partition;
}

/** gptboot's attribute bits, from FreeBSD's sys/sys/disk/gpt.h. */
export const BOOT_ME = 1n << 59n;
export const BOOT_ONCE = 1n << 58n;
export const BOOT_FAILED = 1n << 57n;
