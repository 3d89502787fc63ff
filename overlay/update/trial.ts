/** Judges a new version or new settings: healthy for long enough, on the ports that worked, and in reach. */
import { setTimeout as sleep } from 'node:timers/promises';
import { backOff } from '../../apps/lib/back-off.ts';
import type { Services } from '../services/services.ts';

const FIRST_CHECK_MS = 5;
const CHECK_MS = 200;

export type Contact = 'signature' | 'status' | 'channel';

export interface Terms {
  id: string;
  /** Any one of these shows that the unit is in reach. */
  contacts: Contact[];
  /** Milliseconds within which one must come. */
  contactLimit: number;
  /** The roles of the ports that must work. */
  ports: string[];
  /** Those of the application that came before the trial. */
  failures: number;
}

export interface Rejected {
  reason: string;
  /** The fault may lie outside the unit: in a cable, a server or the operator's side. */
  doubtful?: boolean;
}

/** The time for a version to start and pass its trial. */
export function allowanceOf({ appliance: { board } }: Services): number {
  return board.watchdog.bootTimeout + 2 * board.update.trial;
}

export class Trial {
  readonly id: string;
  reached = false;
  readonly #services: Services;
  readonly #terms: Terms;
  readonly #began = performance.now();

  constructor(services: Services, terms: Terms) {
    this.id = terms.id;
    this.#services = services;
    this.#terms = terms;
  }

  note(contact: Contact): void {
    if (this.#terms.contacts.includes(contact)) this.reached = true;
  }

  /** Undefined when `goesOn` ends it first. */
  async verdict(goesOn: () => boolean): Promise<'kept' | Rejected | undefined> {
    for (let checks = 0; goesOn(); checks++) {
      const verdict = this.#check();
      if (verdict) return verdict;
      await sleep(backOff(FIRST_CHECK_MS, checks, CHECK_MS), undefined, { ref: false });
    }
    return undefined;
  }

  #check(): 'kept' | Rejected | undefined {
    const { contacts, contactLimit, ports, failures } = this.#terms;
    const { board } = this.#services.appliance;
    const health = this.#services.health();
    if (health.failures > failures) return { reason: health.lastFailure ?? 'the application failed' };
    if (health.fault) return { reason: health.fault };

    const [elapsed, allowance] = [performance.now() - this.#began, allowanceOf(this.#services)];
    const steady = health.healthyFor > board.update.trial;
    const working = this.#services.workingPorts();
    const dead = ports.find((role) => role in board.ports && !working.includes(role));
    if (steady && !dead && this.reached) return 'kept';
    if (!steady && elapsed > allowance)
      return { reason: `the application was not steadily healthy within ${allowance / 1000} s` };
    if (dead && elapsed > allowance)
      return { reason: `the port ${dead} worked before, and does not now`, doubtful: true };
    if (this.reached || elapsed <= contactLimit) return undefined;
    const channel = contacts.includes('channel') && board.update.channel ? ', nor it its channel,' : '';
    return {
      reason: `the operator did not reach it${channel} within ${contactLimit / 1000} s`,
      doubtful: true,
    };
  }
}
