/** All that the `management` settings ask for: the port, the clock and the log's collector. */
import { isDeepStrictEqual } from 'node:util';
import type { Management } from '../../../boards/board.ts';
import { SETUP } from '../../formats/places.ts';
import type { EventLog } from '../../services/events.ts';
import { mustRun, runProgram } from '../programs.ts';
import { keepTime } from './ntp.ts';
import type { ManagementPort } from './port.ts';
import { forwardLog } from './syslog.ts';

function moveClock(how: string, milliseconds: number): Promise<void> {
  return mustRun(runProgram, [SETUP, how, String(milliseconds)]);
}

export class ManagementNetwork {
  readonly port: ManagementPort;
  readonly #log: EventLog;
  /** By the name of their problem. */
  readonly #clients = new Map<string, { settings: unknown; stop: AbortController }>();

  constructor(port: ManagementPort, log: EventLog) {
    this.port = port;
    this.#log = log;
  }

  /** Restarts only the parts whose settings differ from those of the last call. */
  async configure(settings: Management | undefined, hostName: string): Promise<void> {
    const log = this.#log;
    const { ntp: servers = [], syslog } = settings ?? {};
    await this.port.configure(settings, hostName);
    this.#run(
      'clock',
      servers,
      (signal) => servers.length > 0 && keepTime({ servers, log, signal, move: moveClock }),
    );
    this.#run(
      'syslog',
      [syslog, hostName],
      (signal) => syslog && forwardLog({ ...syslog, hostName, log, signal }),
    );
  }

  #run(part: string, settings: unknown, start: (signal: AbortSignal) => unknown): void {
    const running = this.#clients.get(part);
    if (isDeepStrictEqual(running?.settings, settings)) return;
    running?.stop.abort();
    this.#log.problems.delete(part);
    const stop = new AbortController();
    this.#clients.set(part, { settings, stop });
    this.port.addressed.then(() => start(stop.signal));
  }
}
