/** The agent's record in the configuration store. It explains; the boot state alone decides what boots. */

import { isObject } from '../../apps/lib/config/settings.ts';
import { messageOf } from '../../apps/lib/files.ts';
import type { Attempt, Outcome } from '../formats/requests.ts';
import { loadRecord, saveRecord } from '../formats/store.ts';
import type { Services } from '../services/services.ts';

export interface Pending extends Attempt {
  /** The `contentId` of an update. A rollback has none. */
  content?: string;
  /** The slot's supervisor has run. */
  started?: boolean;
  /** Why the slot gave itself up. */
  failure?: string;
}

export interface UpdateRecord {
  pending?: Pending;
  last?: Outcome;
  /** The bundle that was last turned back from, and how many more tries a channel may give it. */
  shunned?: { content: string; tries: number };
}

/** A card whose store is unusable can still be updated, so no call rejects. */
export class Journal {
  record: UpdateRecord = {};
  readonly #services: Pick<Services, 'store' | 'event'>;
  #saving = Promise.resolve();

  constructor(services: Pick<Services, 'store' | 'event'>) {
    this.#services = services;
  }

  async load(): Promise<void> {
    try {
      const { value } = await loadRecord<UpdateRecord>(this.#services.store, 'update');
      if (isObject(value)) this.record = value;
    } catch (error) {
      this.#services.event('update', `the update record cannot be read: ${messageOf(error)}`);
    }
  }

  change(fields: UpdateRecord): Promise<void> {
    this.record = { ...this.record, ...fields };
    this.#saving = this.#saving
      .then(() => saveRecord(this.#services.store, 'update', this.record))
      .catch((error) =>
        this.#services.event('update', `the update record cannot be saved: ${messageOf(error)}`),
      );
    return this.#saving;
  }
}
