/** The supervisor's end of the lines that it exchanges with init: see overlay/init/main.c. */

import { EventEmitter, once } from 'node:events';
import { writeSync } from 'node:fs';
import { Socket } from 'node:net';
import { createInterface } from 'node:readline';
import type { LinkState, WatchdogKind } from '../formats/status.ts';

/** Each line from init is one of these words, then its first argument, then the rest. */
interface Messages {
  link: [state: LinkState, reason: string];
  /** The relay is on its way out of the link. `link` follows once it has moved. */
  leaving: [];
  /** An instance said that it is leaving, or its FIFO closed. */
  left: [instance: string];
  /** Init has killed an instance whose packet loop fell silent. */
  hung: [instance: string];
  held: [];
  /** Each second, for each tapped port: what `parseAdapter` reads. */
  port: [name: string, figures: string];
  /** Init got SIGINT or SIGTERM, as from Ctrl-Alt-Del. */
  interrupt: [];
  watchdog: [kind: WatchdogKind];
  /** What the hardware or the kernel knows of the last reset. */
  trace: [cause: 'panic' | 'watchdog' | 'none'];
  /** Init has already printed this. */
  problem: [part: string, message: string];
}

const FROM_INIT_FD = 3;
const TO_INIT_FD = 4;

export class Init extends EventEmitter<Messages> {
  readonly #write: (line: string) => void;
  readonly #holders = new Set<string>();

  constructor(input: NodeJS.ReadableStream, write: (line: string) => void) {
    super();
    this.#write = write;
    createInterface({ input }).on('line', (line) => {
      const [word, first, ...rest] = line.split(' ');
      (this as EventEmitter).emit(word, first, rest.join(' '));
    });
  }

  static inherited(): Init {
    const input = new Socket({ fd: FROM_INIT_FD, writable: false });
    return new Init(input, (line) => writeSync(TO_INIT_FD, line));
  }

  #send(line: string): void {
    this.#write(`${line.replace(/\p{Cc}/gu, ' ')}\n`);
  }

  /** Shows that the supervisor's event loop turns. It never pats the watchdog. */
  pulse(): void {
    this.#send('pulse');
  }

  started(instance: number, pid: number): void {
    this.#send(`started ${instance} ${pid}`);
  }

  /** Renews the boot allowance for another try at starting the application. */
  retry(): void {
    this.#send('retry');
  }

  /** Resolves once the link is in its safe state, where it stays until every holder has called `release`. */
  async hold(reason: string, holder: string = 'application'): Promise<void> {
    const held = once(this, 'held');
    this.#holders.add(holder);
    this.#send(`hold ${reason}`);
    await held;
  }

  release(holder: string = 'application'): void {
    this.#holders.delete(holder);
    if (this.#holders.size === 0) this.#send('release');
  }

  switchPort(name: string, up: boolean): void {
    this.#send(`port ${name} ${Number(up)}`);
  }

  reboot(cause: string, detail: string): void {
    this.#send(`reboot ${cause} ${detail}`);
  }
}
