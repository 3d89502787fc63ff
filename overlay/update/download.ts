/** Reads parts of a file on a web server, and carries on where a connection broke. */
import { setTimeout as sleep } from 'node:timers/promises';
import { backOff } from '../../apps/lib/back-off.ts';
import { Refusal } from '../formats/bundle.ts';
import { SLOT_BLOCK } from '../formats/slot.ts';
import { Reader } from '../formats/stream-reader.ts';
import { type Body, type HttpClient, Unavailable } from './http.ts';

/** Failures in a row, with no block between them. The next poll starts from what is in the slot. */
const MAX_FAILURES = 4;
const RETRY_MS = 250;
/** When the server asks for a longer pause, the next poll carries on. */
const LONGEST_PAUSE_MS = 60_000;
/** A gap up to this, such as a tar header, is read through: it costs less than another request. */
const GAP = 4096;

export interface Span {
  start: number;
  size: number;
}

function endOfRun(spans: Span[], first: number): number {
  let end = spans[first].start;
  for (let at = first; at < spans.length && spans[at].start - end <= GAP; at++)
    end = spans[at].start + spans[at].size;
  return end;
}

/** A file that is read forwards. A server may send more of it than was asked for, or less. */
class RemoteFile implements AsyncDisposable {
  readonly #client: HttpClient;
  readonly #url: URL;
  #open: (Body & { reader: Reader }) | undefined;
  #position = 0;

  constructor(client: HttpClient, url: URL) {
    this.#client = client;
    this.#url = url;
  }

  /** If this takes a request, it asks for all up to `runEnd()`. */
  async read({ start, size }: Span, runEnd: () => number): Promise<Buffer> {
    const pieces: Buffer[] = [];
    for (let at = start; at < start + size; at = this.#position) {
      const { reader, end } =
        this.#open && at < this.#open.end ? this.#open : await this.#request(at, runEnd());
      while (this.#position < at)
        this.#position += (await reader.take(Math.min(SLOT_BLOCK, at - this.#position))).length;
      const piece = await reader.take(Math.min(start + size, end) - at);
      this.#position += piece.length;
      pieces.push(piece);
    }
    return pieces.length === 1 ? pieces[0] : Buffer.concat(pieces);
  }

  async [Symbol.asyncDispose](): Promise<void> {
    const open = this.#open;
    this.#open = undefined;
    await open?.reader.release();
    await open?.close();
  }

  async #request(start: number, end: number): Promise<Body & { reader: Reader }> {
    await this[Symbol.asyncDispose]();
    const body = await this.#client.get(this.#url, { range: `bytes=${start}-${end - 1}` });
    this.#open = { ...body, reader: new Reader(body.stream) };
    this.#position = body.start;
    if (body.start > start || body.end <= start)
      throw new Refusal('the server sends another range than was asked for');
    return this.#open;
  }
}

/** `spans` must be in the order of the file. */
export async function* download(client: HttpClient, url: URL, spans: Span[]): AsyncGenerator<Buffer> {
  for (let [done, failures] = [0, 0]; done < spans.length; ) {
    try {
      await using file = new RemoteFile(client, url);
      for (; done < spans.length; [done, failures] = [done + 1, 0])
        yield await file.read(spans[done], () => endOfRun(spans, done));
    } catch (error) {
      const asked = error instanceof Unavailable ? error.retryAfter : 0;
      if (error instanceof Refusal || ++failures === MAX_FAILURES || asked > LONGEST_PAUSE_MS) throw error;
      await sleep(asked + backOff(RETRY_MS, failures) * Math.random(), undefined, { signal: client.signal });
    }
  }
}
