/** An image described as pieces of content at offsets, with zeros between. */
import { createHash } from 'node:crypto';
import { closeSync, ftruncateSync, openSync, writeSync } from 'node:fs';
import { type Content, chunksOf, readContent, sizeOf } from '../tree/content.ts';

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

/** The part of `content` from `start` to `end`, which may lie outside it. */
function slice(content: Content, start: number, end: number): Content {
  const [from, to] = [start, end].map((at) => Math.max(0, Math.min(at, sizeOf(content))));
  if (Buffer.isBuffer(content)) return content.subarray(from, to);
  return { ...content, offset: (content.offset ?? 0) + from, size: to - from };
}

/** The SHA-256 of the file that `writeImage` makes, or of a range of it. */
export function hashImage({ size, pieces }: Image, start: number = 0, end: number = size): string {
  const hash = createHash('sha256');
  const zeros = Buffer.alloc(64 * 1024);
  const sorted = pieces.filter(({ offset }) => offset < end).sort((a, b) => a.offset - b.offset);
  let at = start;
  for (const { offset, content } of [...sorted, { offset: end, content: Buffer.alloc(0) }]) {
    for (; at < offset; at += zeros.length) hash.update(zeros.subarray(0, offset - at));
    for (const chunk of chunksOf(slice(content, start - offset, end - offset))) hash.update(chunk);
    at = Math.max(start, offset + sizeOf(content));
  }
  return hash.digest('hex');
}

/** Reads an image that need not have been written. */
export function readImage({ pieces }: Image, start: number, length: number): Buffer {
  const data = Buffer.alloc(length);
  for (const { offset, content } of pieces) {
    const from = Math.max(start, offset);
    if (from < start + length)
      readContent(content, from - offset, start + length - from).copy(data, from - start);
  }
  return data;
}
