/** The event log, and the problems that stand now. */

import { isObject } from '../../apps/lib/config/settings.ts';
import { messageOf } from '../../apps/lib/files.ts';
import type { BlockIo } from '../formats/block-io.ts';
import type { Event } from '../formats/status.ts';
import { loadRecord, saveRecord } from '../formats/store.ts';
import { LogRing } from './log-ring.ts';

/** The `events` record of the configuration partition. */
interface EventsRecord {
  boots: number;
  /** Boots in a row that ended in a crash loop. */
  failedBoots: number;
  events: Event[];
}

export const MAX_EVENTS = 200;
const MAX_MESSAGE = 400;
/** Of the JSON, with room to spare in the record. */
const MAX_BYTES = 48_000;
/** Events that come close together share one write to flash. */
const SAVE_DELAY_MS = 1000;

/** Older versions quoted a refused setting in the reason for a failure, and cards still hold such reasons. */
export const withoutSettings = (reason: string): string => reason.replace(/(in its settings), .*/, '$1');

/** A network error's message names a server, and events show no setting. */
export const causeOf = (error: unknown): string => (error as NodeJS.ErrnoException).code ?? messageOf(error);

export class EventLog {
  boots = 1;
  failedBoots = 0;
  events: Event[] = [];
  /** By the part of the appliance that has the problem. */
  readonly problems = new Map<string, string>();
  readonly ring = new LogRing();
  readonly #print: (line: string) => void;
  #store: BlockIo | undefined;
  #timer: NodeJS.Timeout | undefined;
  #saving = Promise.resolve();

  constructor(print: (line: string) => void) {
    this.#print = print;
  }

  /** Puts earlier boots' events in front of this one's, and saves to `store` from now on. */
  async attach(store: BlockIo): Promise<void> {
    try {
      const { value, damaged } = await loadRecord<EventsRecord>(store, 'events');
      if (isObject(value) && Array.isArray(value.events)) {
        this.boots = value.boots + 1;
        this.failedBoots = value.failedBoots;
        const earlier = value.events.map((event) => ({ ...event, message: withoutSettings(event.message) }));
        this.events = [...earlier, ...this.events.map((event) => ({ ...event, boot: this.boots }))];
      }
      if (damaged > 0) this.add('config', 'the event log is damaged, and some events may be lost');
    } catch (error) {
      this.problem('config', `the event log cannot be read: ${messageOf(error)}`);
    }
    this.#store = store;
  }

  /** Adds an event without printing it. */
  record(kind: string, text: string): Event {
    const message = text.replace(/\s*\p{Cc}+\s*/gu, ' ').slice(0, MAX_MESSAGE);
    const uptime = Math.round(performance.now()) / 1000;
    const event = { boot: this.boots, uptime, time: new Date().toISOString(), kind, message };
    this.events = [...this.events, event].slice(-MAX_EVENTS);
    this.ring.add(kind, message, event.time);
    this.#timer ??= setTimeout(() => this.flush(), SAVE_DELAY_MS).unref();
    return event;
  }

  add(kind: string, text: string): void {
    this.#print(`nettap: ${kind}: ${this.record(kind, text).message}`);
  }

  /** Notes a standing problem. It becomes an event unless it stood already. */
  problem(part: string, message: string): void {
    if (this.problems.get(part) === message) return;
    this.problems.set(part, message);
    this.add(part, message);
  }

  /** Ends a standing problem, with an event if there was one. */
  solved(part: string, message: string): void {
    if (this.problems.delete(part)) this.add(part, message);
  }

  /** Never rejects: a card that takes no writes is one more problem. */
  flush(): Promise<void> {
    clearTimeout(this.#timer);
    this.#timer = undefined;
    this.#saving = this.#saving
      .then(() => this.#save())
      .catch((error) => this.problem('config', `the event log cannot be saved: ${messageOf(error)}`));
    return this.#saving;
  }

  async #save(): Promise<void> {
    while (Buffer.byteLength(JSON.stringify(this.events)) > MAX_BYTES) this.events.shift();
    const record: EventsRecord = { boots: this.boots, failedBoots: this.failedBoots, events: this.events };
    if (this.#store) await saveRecord(this.#store, 'events', record);
  }
}
