/** An image described as pieces of content at offsets, with zeros between. */
import { createHash } from 'node:crypto';
import { closeSync, ftruncateSync, openSync, writeSync } from 'node:fs';
import { type Content, chunksOf, sizeOf } from '../tree/content.ts';

export interface Piece {
  offset: number;
  content: Content;
}

export interface Image {
  size: number;
  /** They do not overlap. */
  pieces: Piece[];
}

export function shifted(pieces: Piece[], by: number): Piece[] {
  return pieces.map(({ offset, content }) => ({ offset: offset + by, content }));
}

/** A file that is written at any offset. What is never written stays a hole. */
export class ImageFile implements Disposable {
  readonly #file: number;

  constructor(path: string) {
    this.#file = openSync(path, 'w');
  }

  /** Returns the offset after the content. */
  write(offset: number, content: Content): number {
    let at = offset;
    for (const chunk of chunksOf(content)) {
      for (let done = 0; done < chunk.length; )
        done += writeSync(this.#file, chunk, done, chunk.length - done, at + done);
      at += chunk.length;
    }
    return at;
  }

  resize(size: number): void {
    ftruncateSync(this.#file, size);
  }

  [Symbol.dispose](): void {
    closeSync(this.#file);
  }
}

export function writeImage(path: string, { size, pieces }: Image): void {
  using file = new ImageFile(path);
  file.resize(size);
  for (const { offset, content } of pieces) file.write(offset, content);
}

/** The SHA-256 of the file that `writeImage` makes. Reading its holes back would fill the page cache. */
export function hashImage({ size, pieces }: Image): string {
  const hash = createHash('sha256');
  const zeros = Buffer.alloc(64 * 1024);
  const end = { offset: size, content: Buffer.alloc(0) };
  let at = 0;
  for (const { offset, content } of [...pieces.toSorted((a, b) => a.offset - b.offset), end]) {
    for (; at < offset; at += zeros.length) hash.update(zeros.subarray(0, offset - at));
    for (const chunk of chunksOf(content)) hash.update(chunk);
    at = offset + sizeOf(content);
  }
  return hash.digest('hex');
}
