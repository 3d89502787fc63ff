/**
 * A spare of the sectors without which the data file system cannot even be checked. A small ext4 has
 * no spare of its own.
 */
import { type BlockIo, openBlockIo, SECTOR } from '../formats/block-io.ts';
import type { FileSystemTools } from '../formats/file-system-tools.ts';
import { loadRecord, saveRecord } from '../formats/store.ts';

type Place = FileSystemTools['superblock'];

/** Of the spare's 16 sectors, a lost page takes eight, and a few change in use. */
const FEWEST_ALIKE = 4;
/** Both file systems have written something within this much of their superblock. */
const FIRST_TABLES_SIZE = 256 * 1024;

/** Call it only for a file system that has just been made or checked. */
export async function saveSuperblock(device: string, { offset, size }: Place, store: BlockIo): Promise<void> {
  await using disk = await openBlockIo(device);
  await saveRecord(store, 'superblock', {
    offset,
    bytes: (await disk.read(offset, size)).toString('base64'),
  });
}

/** From nothing but a superblock, a repair would make an empty file system, and so format the partition. */
async function isLocalDamage(disk: BlockIo, offset: number, spare: Buffer): Promise<boolean> {
  let alike = 0;
  for (let at = 0; at < spare.length; at += SECTOR) {
    const sector = await disk.read(offset + at, SECTOR).catch(() => undefined);
    if (sector?.equals(spare.subarray(at, at + SECTOR))) alike++;
  }
  return alike >= FEWEST_ALIKE && (await disk.read(offset + spare.length, FIRST_TABLES_SIZE)).some(Boolean);
}

/** Its counts are those of the last boot, so a full check must follow. */
export async function restoreSuperblock(device: string, store: BlockIo): Promise<void> {
  const { value } = await loadRecord<{ offset: number; bytes: string }>(store, 'superblock');
  if (!value) return;
  const spare = Buffer.from(value.bytes, 'base64');
  await using disk = await openBlockIo(device, 'r+');
  if (!(await isLocalDamage(disk, value.offset, spare))) return;
  await disk.write(value.offset, spare);
  await disk.sync();
}
