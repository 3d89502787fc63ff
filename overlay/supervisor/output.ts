/** What the application prints: into the ring at once, and onto the console as fast as that takes it. */
import { write } from 'node:fs';
import { SourceMap } from 'node:module';
import { RUN } from '../formats/places.ts';
import type { LogRing } from '../services/log-ring.ts';

export const BUNDLE = `${RUN}/app.js`;
const PLACE = new RegExp(`(?:file://)?${BUNDLE}:(\\d+):(\\d+)`, 'g');
/** Eleven seconds of a serial line at 115200 bits a second. */
const MAX_BACKLOG = 128 * 1024;
const STANDARD_OUTPUT = 1;

/** Node's own way would hold the parsed map in each process of the application, crash or not. */
export function traceMapper(json: string | undefined): (line: string) => string {
  let parsed: WeakRef<SourceMap> | undefined;
  return (line) =>
    line.replace(PLACE, (place, row, column) => {
      if (!json) return place;
      const map = parsed?.deref() ?? new SourceMap(JSON.parse(json));
      parsed = new WeakRef(map);
      const entry = map.findEntry(row - 1, column - 1);
      if (!('originalSource' in entry)) return place;
      return `${entry.originalSource}:${entry.originalLine + 1}:${entry.originalColumn + 1}`;
    });
}

/** The message and the place of the last stack trace among these lines. */
export function errorIn(lines: string[]): { message: string; place?: string } | undefined {
  const fatal = lines.findLast((line) => line.startsWith('FATAL ERROR: '));
  if (fatal) return { message: fatal };
  const at = lines.findLastIndex((line) => /^(\w*Error|\w*Exception)\b/.test(line));
  const frames = lines.slice(at + 1).filter((line) => /^\s+at /.test(line));
  if (at < 0 || frames.length === 0) return undefined;
  const places = frames.map((frame) => /([^\s(]+\.[cm]?[jt]s:\d+):\d+/.exec(frame)?.[1]);
  return { message: lines[at], place: places.find((place) => place && !place.startsWith('node:')) };
}

export class Output {
  readonly #ring: LogRing;
  readonly #map: (line: string) => string;
  #backlog = 0;
  #leftOut = 0;
  #printing = Promise.resolve();

  constructor(ring: LogRing, sourceMap: string | undefined) {
    this.#ring = ring;
    this.#map = traceMapper(sourceMap);
  }

  /** Resolves when the console has taken all so far. */
  get printed(): Promise<void> {
    return this.#printing;
  }

  /** Returns the line with its places in TypeScript. */
  add(stream: 'stdout' | 'stderr', text: string): string {
    const line = this.#map(text);
    this.#ring.add(stream, line);
    if (this.#backlog > MAX_BACKLOG) this.#leftOut++;
    else this.#print(line);
    return line;
  }

  /** On another thread, so that a slow console never stops the supervisor's pulse. */
  #print(line: string): void {
    const gap = this.#leftOut > 0 ? `nettap: ${this.#leftOut} lines are left out here\n` : '';
    const text = `${gap}${line}\n`;
    this.#leftOut = 0;
    this.#backlog += text.length;
    this.#printing = this.#printing.then(async () => {
      await new Promise((resolve) => write(STANDARD_OUTPUT, text, resolve));
      this.#backlog -= text.length;
    });
  }
}
