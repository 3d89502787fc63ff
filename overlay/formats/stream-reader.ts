/** Takes exact lengths from a stream, and holds no more of it than was asked for. */
import type { Readable } from 'node:stream';
import { shortLived } from './garbage.ts';

export class Reader {
  readonly #chunks: AsyncIterator<Buffer>;
  #rest: Buffer = Buffer.alloc(0);

  constructor(stream: Readable) {
    this.#chunks = stream.iterator({ destroyOnReturn: false });
  }

  /** Up to `length` bytes: fewer only at the stream's end. */
  async upTo(length: number): Promise<Buffer> {
    const pieces: Buffer[] = [];
    for (let wanted = length; wanted > 0; ) {
      if (this.#rest.length === 0) {
        const { done, value } = await this.#chunks.next();
        if (done) break;
        this.#rest = value;
      }
      const piece = this.#rest.subarray(0, wanted);
      this.#rest = this.#rest.subarray(piece.length);
      pieces.push(piece);
      wanted -= piece.length;
    }
    return shortLived(Buffer.concat(pieces));
  }

  async take(length: number): Promise<Buffer> {
    const data = await this.upTo(length);
    if (data.length < length) throw new Error('the bundle is cut short');
    return data;
  }

  /** Lets go of the stream, which stays open. */
  async release(): Promise<void> {
    await this.#chunks.return?.();
  }
}
