/** What a drill is run on: a machine in QEMU, or a real unit on the bench. */
import type { EventEmitter } from 'node:events';
import type { Board } from '../../../boards/board.ts';
import type { Status } from '../../../overlay/formats/status.ts';
import type { Cable } from '../run/cable.ts';

export interface SubjectEvents {
  /** `since` is a time before the new boot's application started, and after the old one's did. */
  reboot: [cause: string, since: number];
  /** Only a model of the relay can tell. */
  relay: [move: string];
}

export interface Subject extends EventEmitter<SubjectEvents> {
  readonly board: Board;
  readonly cables: [inside: Cable, outside: Cable];
  /** Frames from these are this host's own network stack at work, and are not judged. */
  readonly ownAddresses: Buffer[];
  /** Is added to each gap's limit, for the relay's contacts and the neighbours' negotiation. */
  readonly linkTime: number;
  /** Rejects when the subject is lost for good. */
  until<T>(what: string, probe: () => T | Promise<T>): Promise<NonNullable<T>>;
  /** Undefined when it does not answer. */
  status(): Promise<Status | undefined>;
  /** Resolves to the time of the cut, once the power is on its way back. */
  cutPower(): Promise<number>;
  plugInside(plugged: boolean): Promise<void>;
  /** Starts from power off with no one's help, if it can. */
  coldStart?(): Promise<void>;
  failure(message: string): Error;
}
