/** The newest events and lines of the application's output, in RAM. Only the key holder may read them. */
import { EventEmitter } from 'node:events';
import type { LogLine } from '../formats/requests.ts';

export const RING_BYTES = 256 * 1024;
export const MAX_LINE = 2000;
/** What a line's other fields take, so that empty lines are bounded too. */
const OVERHEAD = 100;

const costOf = ({ message }: LogLine): number => OVERHEAD + Buffer.byteLength(message);

export class LogRing extends EventEmitter<{ line: [] }> {
  readonly #lines = new Map<number, LogLine>();
  #first = 0;
  #next = 0;
  #bytes = 0;

  constructor() {
    super();
    this.setMaxListeners(0);
  }

  /** The number that the next line will get. */
  get end(): number {
    return this.#next;
  }

  add(kind: string, text: string, time: string = new Date().toISOString()): void {
    // A slice would keep the whole of a long text alive, so this is a copy.
    const message = Buffer.from(text.slice(0, MAX_LINE)).toString();
    const line = { number: this.#next++, time, kind, message };
    this.#lines.set(line.number, line);
    for (this.#bytes += costOf(line); this.#bytes > RING_BYTES; this.#lines.delete(this.#first++))
      this.#bytes -= costOf(this.#lines.get(this.#first) as LogLine);
    this.emit('line');
  }

  /** The line of this number, or the oldest when that has been overwritten. Undefined when it is yet to come. */
  from(number: number): LogLine | undefined {
    return this.#lines.get(Math.max(number, this.#first));
  }
}
