/** What the supervisor does for the card at each boot, before it formats or mounts the data partition. */
import type { BlockIo } from '../formats/block-io.ts';
import { type Repair, repairTable } from '../formats/gpt-repair.ts';
import { type DiskRecord, loadRecord } from '../formats/store.ts';
import { openWholeDisk } from './device.ts';

async function dataIsBlank(store: BlockIo): Promise<boolean> {
  const record = await loadRecord<DiskRecord>(store, 'disk').catch(() => undefined);
  return record?.value?.dataBlank === true && record.damaged === 0;
}

/** Writes nothing to a sound card. When the result is `grown`, reboot before the data partition is used. */
export async function prepareDisk(store: BlockIo): Promise<Repair> {
  await using disk = await openWholeDisk();
  return await repairTable(disk, disk.size, await dataIsBlank(store));
}
