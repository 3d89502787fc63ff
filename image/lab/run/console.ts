/** The appliance's serial console. */
import { EventEmitter } from 'node:events';
import { stripVTControlCharacters } from 'node:util';

/** A machine may run for days, so only this much of its output is kept. */
const MAX_KEPT = 4 * 1024 * 1024;

export class SerialConsole extends EventEmitter<{ line: [line: string] }> {
  #kept = '';
  #forgotten = 0;
  #partial = '';

  /** All that was printed, through resets and power cuts, without terminal controls. */
  get text(): string {
    return this.since(0);
  }

  /** A place in the output, for `since`. */
  get mark(): number {
    return this.#forgotten + this.#kept.length;
  }

  since(mark: number): string {
    return plain(this.#kept.slice(Math.max(0, mark - this.#forgotten)));
  }

  tail(lines: number): string {
    return this.text.trimEnd().split('\n').slice(-lines).join('\n');
  }

  receive(chunk: string): void {
    this.#kept += chunk;
    if (this.#kept.length > 2 * MAX_KEPT) {
      this.#forgotten += this.#kept.length - MAX_KEPT;
      this.#kept = this.#kept.slice(-MAX_KEPT);
    }
    const lines = (this.#partial + chunk).split('\n');
    this.#partial = lines.pop()?.slice(-MAX_KEPT) ?? '';
    for (const line of lines) this.emit('line', plain(line));
  }
}

/** Firmware clears the screen and loaders draw spinners, neither of which belongs in a log. */
function plain(text: string): string {
  return stripVTControlCharacters(text).replace(/[-\\|/][\b]|[^\P{Cc}\n\t]/gu, '');
}
