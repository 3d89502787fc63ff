/**
 * A spare of the sectors without which the data file system cannot even be checked. A small ext4 has
 * no spare of its own.
 */
import { type BlockIo, openBlockIo } from '../formats/block-io.ts';
import type { FileSystemTools } from '../formats/file-system-tools.ts';
import { loadRecord, saveRecord } from '../formats/store.ts';

type Place = FileSystemTools['superblock'];

/** Call it only for a file system that has just been made or checked. */
export async function saveSuperblock(device: string, { offset, size }: Place, store: BlockIo): Promise<void> {
  await using disk = await openBlockIo(device);
  await saveRecord(store, 'superblock', {
    offset,
    bytes: (await disk.read(offset, size)).toString('base64'),
  });
}

/** Its counts are those of the last boot, so a full check must follow. */
export async function restoreSuperblock(device: string, store: BlockIo): Promise<void> {
  const { value } = await loadRecord<{ offset: number; bytes: string }>(store, 'superblock');
  if (!value) return;
  await using disk = await openBlockIo(device, 'r+');
  await disk.write(value.offset, Buffer.from(value.bytes, 'base64'));
  await disk.sync();
}
