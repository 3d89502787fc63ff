/** What an application tells init and the supervisor. apps/lib/launch.ts states the protocol. */
import { constants, openSync, writeSync } from 'node:fs';
import { Socket } from 'node:net';
import { BEAT, LEAVING } from '../launch.ts';

/** Neither a slow reader nor a dead one may stop the packets. */
const HARMLESS = ['EAGAIN', 'EPIPE'];

export class HeartbeatWriter {
  readonly #descriptor: number;
  readonly #beat = Buffer.from(BEAT);
  #left = false;

  constructor(path: string) {
    this.#descriptor = openSync(path, constants.O_WRONLY | constants.O_NONBLOCK);
  }

  beat(): void {
    this.#write(this.#beat);
  }

  leave(): void {
    this.#write(Buffer.from(LEAVING));
    this.#left = true;
  }

  #write(word: Buffer): void {
    try {
      if (!this.#left) writeSync(this.#descriptor, word);
    } catch (error) {
      if (!HARMLESS.includes((error as NodeJS.ErrnoException).code ?? '')) throw error;
    }
  }
}

/** Writes lines of JSON to a pipe or socket without blocking. It skips them while the reader is behind. */
export function reporter(descriptor: number): (report: object) => void {
  const pipe = new Socket({ fd: descriptor, readable: false }).on('error', () => {}).unref();
  return (report) => {
    if (pipe.writable && pipe.writableLength === 0) pipe.write(`${JSON.stringify(report)}\n`);
  };
}
