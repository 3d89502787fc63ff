import { closeSync, openSync, readSync, statSync } from 'node:fs';
import { Failure } from '../../../core/errors.ts';
import { sha256 } from '../../../core/hash.ts';
import type { Blob } from '../cache/cache.ts';

/** Bytes with a known hash that lie in a file on the host, from `offset` on. */
export interface Stored extends Blob {
  offset?: number;
}

/** What a file of an image holds. Large content stays on disk until it is written out. */
export type Content = Buffer | Stored;

const CHUNK = 1024 * 1024;

export function sizeOf(content: Content): number {
  return Buffer.isBuffer(content) ? content.length : content.size;
}

export function hashOf(content: Content): string {
  return Buffer.isBuffer(content) ? sha256(content) : content.sha256;
}

function fill(content: Stored, start: number, data: Buffer): Buffer {
  const file = openSync(content.path, 'r');
  try {
    for (let done = 0; done < data.length; ) {
      const count = readSync(file, data, done, data.length - done, (content.offset ?? 0) + start + done);
      if (count === 0) throw new Failure(`${content.path} became shorter during the build.`, 'Build again.');
      done += count;
    }
    return data;
  } finally {
    closeSync(file);
  }
}

/** Up to `length` bytes from `start`. */
export function readContent(content: Content, start: number = 0, length: number = sizeOf(content)): Buffer {
  if (Buffer.isBuffer(content)) return content.subarray(start, start + length);
  return fill(content, start, Buffer.allocUnsafe(Math.max(0, Math.min(length, content.size - start))));
}

/** The content piece by piece. Each piece is overwritten by the next. */
export function* chunksOf(content: Content): Iterable<Buffer> {
  if (Buffer.isBuffer(content)) return yield content;
  const chunk = Buffer.allocUnsafe(Math.min(CHUNK, content.size));
  for (let start = 0; start < content.size; start += CHUNK) {
    yield fill(content, start, chunk.subarray(0, Math.min(CHUNK, content.size - start)));
  }
}

/** A whole file whose hash nobody asks for. */
export function unhashed(path: string): Stored {
  return { path, size: statSync(path).size, sha256: '' };
}
