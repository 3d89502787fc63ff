/** A drill's subject in QEMU. */
import { EventEmitter } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import type { Board } from '../../../boards/board.ts';
import type { Status } from '../../../overlay/formats/status.ts';
import type { Cable } from '../run/cable.ts';
import type { Machine } from '../run/machine.ts';
import type { Subject, SubjectEvents } from './subject.ts';

const POWER_OFF_MS = 1000;
const STATUS_LIMIT_MS = 5000;
const BOOT_LINE = /nettap: boot: .*; last reset: (\S+)/;

export class EmulatedSubject extends EventEmitter<SubjectEvents> implements Subject {
  readonly board: Board;
  readonly cables: [Cable, Cable];
  readonly ownAddresses = [];
  readonly linkTime = 0;
  readonly #machine: Machine;

  constructor(machine: Machine) {
    super();
    this.#machine = machine;
    this.board = machine.board;
    this.cables = [machine.cables.inside, machine.cables.outside];
    machine.console.on('line', (line) => {
      const [, cause] = BOOT_LINE.exec(line) ?? [];
      if (cause) this.emit('reboot', cause, performance.now());
    });
    machine.relay.on('change', (joined, cause) =>
      this.emit('relay', joined ? `joined (${cause})` : 'opened'),
    );
  }

  until<T>(what: string, probe: () => T | Promise<T>): Promise<NonNullable<T>> {
    return this.#machine.until(what, probe, Number.POSITIVE_INFINITY);
  }

  status(): Promise<Status | undefined> {
    return this.#machine.status(STATUS_LIMIT_MS).catch(() => undefined);
  }

  async cutPower(): Promise<number> {
    const struck = performance.now();
    await this.#machine.kill();
    await sleep(POWER_OFF_MS);
    this.#machine.powerOn();
    return struck;
  }

  async plugInside(plugged: boolean): Promise<void> {
    await this.#machine.qmp('set_link', { name: this.board.ports.inside, up: plugged });
  }

  async coldStart(): Promise<void> {
    await this.#machine.kill();
    this.#machine.powerOn();
  }

  failure(message: string): Error {
    return this.#machine.failure(message);
  }
}
