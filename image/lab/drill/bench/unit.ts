/** A drill's subject on the bench: known through its management port, and handled by its owner. */
import { EventEmitter } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import type { Board } from '../../../../boards/board.ts';
import type { Status } from '../../../../overlay/formats/status.ts';
import { Failure } from '../../../core/errors.ts';
import { note } from '../../../core/progress.ts';
import type { Remote } from '../../../fleet/update/remote.ts';
import type { Cable } from '../../run/cable.ts';
import type { Subject, SubjectEvents } from '../subject.ts';
import type { HostPort } from './host-port.ts';

const POLL_MS = 250;
const STATUS_LIMIT_MS = 3000;
/** The status rounds the uptime down to seconds. */
const UPTIME_ERROR_MS = 1000;
/** Without an answer for this long, the power is taken to be off. */
const POWERLESS_MS = 5000;
const OWNER_PATIENCE_MS = 600_000;

export interface BenchSetup {
  board: Board;
  remote: Remote;
  ports: HostPort[];
  linkTime: number;
  /** Ends every wait, with its reason. */
  signal: AbortSignal;
}

export class BenchUnit extends EventEmitter<SubjectEvents> implements Subject, Disposable {
  readonly board: Board;
  readonly cables: [Cable, Cable];
  readonly ownAddresses: Buffer[];
  readonly linkTime: number;
  readonly #setup: BenchSetup;
  #boots: number;
  #answered = performance.now();
  #watching = true;

  constructor(setup: BenchSetup, boots: number) {
    super();
    this.board = setup.board;
    this.cables = [setup.ports[0].cable, setup.ports[1].cable];
    this.ownAddresses = setup.ports.map(({ mac }) => mac);
    this.linkTime = setup.linkTime;
    this.#setup = setup;
    this.#boots = boots;
    this.#watch();
  }

  async until<T>(_what: string, probe: () => T | Promise<T>): Promise<NonNullable<T>> {
    for (; ; await sleep(POLL_MS)) {
      this.#setup.signal.throwIfAborted();
      const result = await probe();
      if (result) return result;
    }
  }

  status(): Promise<Status | undefined> {
    return this.#setup.remote.status(STATUS_LIMIT_MS).catch(() => undefined);
  }

  async cutPower(): Promise<number> {
    const [boots, deadline] = [this.#boots, performance.now() + OWNER_PATIENCE_MS];
    let lastSeen = this.#answered;
    note(">>> Pull the unit's power now.");
    await this.until('the power was pulled', () => {
      if (performance.now() > deadline) throw new Failure('The power was not pulled.');
      if (this.#boots === boots) lastSeen = this.#answered;
      return this.#boots !== boots || performance.now() - lastSeen > POWERLESS_MS;
    });
    note('>>> Plug the power back in.');
    return lastSeen;
  }

  async plugInside(plugged: boolean): Promise<void> {
    const port = `the unit's inside port (${this.board.ports.inside})`;
    note(plugged ? `>>> Plug the cable back into ${port}.` : `>>> Pull the cable from ${port} now.`);
  }

  failure(message: string): Error {
    return new Failure(
      message,
      "Check that --inside and --outside are cabled to the unit's ports of those roles.",
    );
  }

  [Symbol.dispose](): void {
    this.#watching = false;
  }

  async #watch(): Promise<void> {
    for (; this.#watching; await sleep(2 * POLL_MS)) {
      const asked = performance.now();
      const status = await this.status();
      if (!status) continue;
      this.#answered = performance.now();
      const since = asked - 1000 * status.uptime - UPTIME_ERROR_MS;
      // Of several reboots between two answers, only the last one's cause is known.
      while (this.#boots < status.boots)
        this.emit('reboot', ++this.#boots === status.boots ? status.lastReset.cause : 'unknown', since);
    }
  }
}
