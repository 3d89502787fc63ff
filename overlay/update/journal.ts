/** The agent's record. It explains, and remembers what was rejected; the boot state alone decides what boots. */

import { isObject } from '../../apps/lib/config/settings.ts';
import { messageOf } from '../../apps/lib/files.ts';
import { type BlockIo, within } from '../formats/block-io.ts';
import { type Card, tableOf } from '../formats/boot-state/boot-state.ts';
import { partitionOf } from '../formats/partitions.ts';
import type { Attempt, Outcome, Proof } from '../formats/requests.ts';
import { loadRecord, saveRecord } from '../formats/store.ts';
import { withoutSettings } from '../services/events.ts';
import type { Services } from '../services/services.ts';

/** The record has a second home in the free room between the partition table and the first partition. */
export const REFUGE_OFFSET = 512 * 1024;
const MAX_REJECTED = 100;

export interface Pending extends Attempt {
  /** The `contentId` of an update. A rollback has none. */
  content?: string;
  /** Unset, it is "status", and the version must trust a key. */
  proof?: Proof;
  /** The roles of the ports that worked before it. */
  ports?: string[];
  /** The slot's supervisor has run. */
  started?: boolean;
  /** Why the slot gave itself up. */
  failure?: string;
}

export interface Rejection {
  content: string;
  /** How many more tries a channel may give it. */
  tries: number;
  /** How many trials it lost to what may not be its fault. It is then tried ever less often, whatever `tries` says. */
  doubts?: number;
}

export interface UpdateRecord {
  pending?: Pending;
  last?: Outcome;
  /** Oldest first. */
  rejectedBundles: Rejection[];
}

interface Stored extends Partial<UpdateRecord> {
  /** Tells which home has the newer record. */
  serial?: number;
  /** The newest rejection, which is the only one that older versions read and write. */
  shunned?: Rejection;
}

export function withRejection(list: Rejection[], rejection: Rejection): Rejection[] {
  return [...list.filter(({ content }) => content !== rejection.content), rejection].slice(-MAX_REJECTED);
}

/** A card whose store is unusable can still be updated, so no call rejects. */
export class Journal {
  record: UpdateRecord = { rejectedBundles: [] };
  readonly #services: Pick<Services, 'store' | 'event'>;
  /** Each is written through one device and read back through another, which passes the cache. */
  #homes: { write: BlockIo; read: BlockIo }[] = [];
  #serial = 0;
  #saving = Promise.resolve(true);

  constructor(services: Pick<Services, 'store' | 'event'>) {
    this.#services = services;
  }

  async load(card: Card | undefined): Promise<void> {
    const { store } = this.#services;
    const table = card && (await tableOf(card).catch(() => undefined));
    this.#homes = [{ write: store, read: store }];
    if (card && table) {
      const refuge = within(card, REFUGE_OFFSET);
      this.#homes[0].read = within(card, partitionOf(table, 'config').start);
      this.#homes.push({ write: refuge, read: refuge });
    }
    let newest: Stored | undefined;
    for (const { write } of this.#homes) {
      try {
        const { value } = await loadRecord<Stored>(write, 'update');
        if (isObject(value as unknown) && (value?.serial ?? 0) > (newest ? (newest.serial ?? 0) : -1))
          newest = value;
      } catch (error) {
        this.#services.event('update', `the update record cannot be read: ${messageOf(error)}`);
      }
    }
    const { serial = 0, shunned, rejectedBundles = [], pending, last } = newest ?? {};
    this.#serial = serial;
    this.record = {
      pending,
      last: last?.reason ? { ...last, reason: withoutSettings(last.reason) } : last,
      rejectedBundles: shunned ? withRejection(rejectedBundles, shunned) : rejectedBundles,
    };
  }

  rejectionOf(content: string): Rejection | undefined {
    return this.record.rejectedBundles.find((rejection) => rejection.content === content);
  }

  /** Resolves to whether the card holds the change. */
  change(fields: Partial<UpdateRecord>): Promise<boolean> {
    this.record = { ...this.record, ...fields };
    this.#saving = this.#saving.then(() => this.#save());
    return this.#saving;
  }

  async #save(): Promise<boolean> {
    const stored: Stored = {
      ...this.record,
      serial: ++this.#serial,
      shunned: this.record.rejectedBundles.at(-1),
    };
    let trouble = '';
    for (const { write, read } of this.#homes) {
      try {
        await saveRecord(write, 'update', stored);
        if ((await loadRecord<Stored>(read, 'update')).value?.serial === stored.serial) return true;
        trouble = 'it does not read back';
      } catch (error) {
        trouble = messageOf(error);
      }
    }
    this.#services.event('update', `the update record cannot be saved: ${trouble}`);
    return false;
  }
}
