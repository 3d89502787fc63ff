/** What the supervisor offers to the parts that plug into it, such as the update agent. */
import type { IncomingMessage, ServerResponse } from 'node:http';
import type { BlockIo } from '../formats/block-io.ts';
import type { Slot } from '../formats/partitions.ts';
import type { Appliance } from '../formats/slot.ts';
import type { UnitRecord } from '../formats/store.ts';
import type { LogRing } from './log-ring.ts';

/** The request's body is unread. A handler that throws answers 500. */
export type Handler = (request: IncomingMessage, response: ServerResponse) => void | Promise<void>;

export interface Health {
  /** Milliseconds for which every instance of the application has run without a break; 0 when one does not. */
  healthyFor: number;
  /** How often the application crashed or hung since boot. */
  failures: number;
  /** What the last of those was. */
  lastFailure?: string;
  /** Why nothing can reach the unit. */
  fault?: string;
}

export interface Services {
  /** The running slot. */
  readonly slot: Slot;
  /** Its application part, without the code. */
  readonly appliance: Omit<Appliance, 'code' | 'sourceMap'>;
  /** Tells this unit from the others of its fleet, and is the same at every boot and in every version. */
  readonly id: string;
  /** The unit's settings that are in force. */
  readonly record: UnitRecord;
  /** The configuration partition, for `loadRecord` and `saveRecord`. Its calls reject when it is unusable. */
  readonly store: BlockIo;
  /** Why the previous boot ended, such as "power", "watchdog" or "planned". */
  readonly resetCause: string;
  readonly ring: LogRing;
  /** Serves an exact path on the management port. */
  route(method: 'GET' | 'POST' | 'PUT', path: string, handler: Handler): void;
  /** Adds a field to the answer of GET /status. `read` is called once for each such request. */
  statusField(name: string, read: () => unknown): void;
  health(): Health;
  /** The roles of the tapped ports that have a carrier and move frames. */
  workingPorts(): string[];
  /** Puts other settings in force without storing them. It restarts only what they change. */
  apply(record: UnitRecord): Promise<void>;
  /** Prints an event and adds it to the log that survives reboots and needs no key. `kind` is one lower-case word. */
  event(kind: string, message: string): void;
  /** Leaves the link to the bypass, stops the application, unmounts the data partition and reboots. */
  reboot(reason: string): void;
}
