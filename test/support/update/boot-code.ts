/** Models of how each base's boot code chooses a slot, with the writes that it makes. Booted tests check them. */
import { isDeepStrictEqual } from 'node:util';
import { crc32 } from 'node:zlib';
import { SECTOR } from '../../../overlay/formats/block-io.ts';
import { encodeEnvironment } from '../../../overlay/formats/boot-state/grub-env.ts';
import { encodeTable, readTable, readTableCopy } from '../../../overlay/formats/gpt.ts';
import { mendAll } from '../../../overlay/formats/gpt-repair.ts';
import {
  BOOT_FAILED,
  BOOT_ME,
  BOOT_ONCE,
  label,
  partitionOf,
  SLOTS,
} from '../../../overlay/formats/partitions.ts';

/** After FreeBSD's stand/i386/pmbr/pmbr.S, which checks a header's signature and no checksum. */
async function pmbr(card) {
  const headers = [await card.read(SECTOR, SECTOR), await card.read(card.size - SECTOR, SECTOR)];
  const header = headers.find((sector) => sector.toString('latin1', 0, 8) === 'EFI PART');
  const entries = header && (await card.read(header.readUInt32LE(72) * SECTOR, 32 * SECTOR));
  if (!entries?.includes(label('boot'), 0, 'utf16le')) throw new Error('pmbr: missing boot loader');
}

/** The last resort of overlay/boot/freebsd/gpt-repair/repair.c, when a cut has lost some of gptboot's writes. */
async function reseal(card) {
  const [header, other] = [await card.read(SECTOR, SECTOR), await card.read(card.size - SECTOR, SECTOR)];
  const crcOf = async (sector) => crc32(await card.read(sector.readUInt32LE(72) * SECTOR, 32 * SECTOR));
  const crc = await crcOf(header);
  if (crc !== other.readUInt32LE(88) && crc !== (await crcOf(other))) return;
  header.writeUInt32LE(crc, 88);
  header.writeUInt32LE(crc32(header.fill(0, 16, 20).subarray(0, 92)), 16);
  await card.write(SECTOR, header);
}

/** After overlay/boot/freebsd/gpt-repair/repair.c. UEFI firmware does the same, but leaves whole copies that differ. */
async function mend(card, { differing }) {
  const primary = await readTableCopy(card, SECTOR);
  const backup = await readTableCopy(card, card.size - SECTOR);
  if (!primary && !backup) throw new Error('gptboot: no valid partition table');
  if (primary && backup && (!differing || isDeepStrictEqual(primary, backup))) return { primary, backup };
  const { entries, header } = encodeTable(primary ?? backup)[primary ? 'backup' : 'primary'];
  await mendAll(card, entries, header);
  return mend(card, { differing });
}

/** After gptread and gptfind in FreeBSD's stand/libsa/gpt.c. */
async function gptboot(card, tables) {
  const copies = Object.entries(tables);
  const flags = (table, slot) => partitionOf(table, slot).attributes;
  const change = async (which, table, slot, attributes) => {
    partitionOf(table, slot).attributes = attributes;
    const { entries, header } = encodeTable(table)[which];
    const at = Math.floor((partitionOf(table, slot).number - 1) / 4) * SECTOR;
    for (const { offset, data } of [
      { offset: entries.offset + at, data: entries.data.subarray(at) },
      header,
    ]) {
      await card.write(offset, data.subarray(0, SECTOR));
      await card.sync();
    }
  };
  for (const [which, table] of copies) {
    for (const slot of SLOTS)
      if (flags(table, slot) === BOOT_ONCE) await change(which, table, slot, BOOT_FAILED);
  }
  const marked = (bits) => SLOTS.find((slot) => (flags(copies[0][1], slot) & (BOOT_ME | BOOT_ONCE)) === bits);
  const once = marked(BOOT_ME | BOOT_ONCE);
  if (!once) return marked(BOOT_ME) ?? 'a';
  for (const [which, table] of copies) await change(which, table, once, flags(table, once) & ~BOOT_ME);
  return once;
}

/** The loader follows ptable_gptread in FreeBSD's stand/common/part.c. */
async function freebsdByBios(card) {
  await pmbr(card);
  if (!(await readTable(card, card.size))) await reseal(card);
  const tables = await mend(card, { differing: true });
  const slot = await gptboot(card, tables);
  if (!isDeepStrictEqual(tables.primary, tables.backup)) throw new Error('loader: the disk has two sectors');
  return slot;
}

export const freebsdByUefi = async (card) => gptboot(card, await mend(card, { differing: false }));

/** After overlay/boot/linux/grub.cfg. */
async function grub(card) {
  const { start } = partitionOf(await readTable(card, card.size), 'boot');
  const value = async (sector, name) => {
    const text = (await card.read(start + sector * SECTOR, SECTOR)).toString('latin1');
    return new RegExp(`^# GRUB Environment Block\n${name}=([ab])\n`).exec(text)?.[1];
  };
  const once = await value(1, 'trial');
  if (!once) return (await value(3, 'slot')) ?? (await value(5, 'slot')) ?? 'a';
  await card.write(start + SECTOR, encodeEnvironment('trial', 'none'));
  await card.sync();
  return once;
}

export const BOOT_CODE = { freebsd: freebsdByBios, linux: grub };
