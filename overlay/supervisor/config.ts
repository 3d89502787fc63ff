/** The configuration partition. Whatever is wrong with it, the appliance goes on with the image's values. */

import { isObject } from '../../apps/lib/config/settings.ts';
import { messageOf } from '../../apps/lib/files.ts';
import { type BlockIo, openBlockIo } from '../formats/block-io.ts';
import { loadRecord, type UnitRecord } from '../formats/store.ts';
import type { EventLog } from '../services/events.ts';

/** When the partition cannot be opened, each call on the result rejects with the reason. */
export async function openStore(path: string): Promise<BlockIo> {
  try {
    return await openBlockIo(path, 'r+');
  } catch (error) {
    const refuse = (): Promise<never> => Promise.reject(error);
    return { read: refuse, write: refuse, sync: refuse };
  }
}

export async function loadUnit(store: BlockIo, log: EventLog): Promise<UnitRecord> {
  const fallback = "the image's settings are in use";
  try {
    const { value, damaged } = await loadRecord<UnitRecord>(store, 'unit');
    const whole = isObject(value);
    if (damaged > 0)
      log.problem(
        'config',
        `the unit's settings are damaged: ${whole ? 'their other copy is in use' : fallback}`,
      );
    return whole ? value : {};
  } catch (error) {
    log.problem('config', `the unit's settings cannot be read, so ${fallback}: ${messageOf(error)}`);
    return {};
  }
}
