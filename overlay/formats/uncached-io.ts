/**
 * The medium itself, past the page cache. Linux would answer a read from that cache, and would write the
 * seven neighbours of a sector along with it.
 */
import { constants } from 'node:fs';
import type { FileHandle } from 'node:fs/promises';
import { alignDown, alignUp, type OpenBlockIo, openBlockIo } from './block-io.ts';

/** O_DIRECT wants memory, offsets and lengths aligned to the sectors underneath, which are no larger than this. */
const PAGE = 4096;
const CHUNK = 1024 * 1024;

/** JavaScript cannot ask for aligned memory, but V8 gives a resizable buffer whole pages of its own. */
const alignedBuffer = (size: number): Uint8Array =>
  new Uint8Array(new ArrayBuffer(size, { maxByteLength: size }));

async function readDirect(
  handle: FileHandle,
  bounce: Uint8Array,
  offset: number,
  length: number,
): Promise<Buffer> {
  const start = alignDown(offset, PAGE);
  const data = Buffer.alloc(alignUp(offset + length, PAGE) - start);
  for (let done = 0; done < data.length; done += CHUNK) {
    const { bytesRead } = await handle.read(bounce, 0, Math.min(CHUNK, data.length - done), start + done);
    data.set(bounce.subarray(0, bytesRead), done);
  }
  return data.subarray(offset - start, offset - start + length);
}

async function writeDirect(
  handle: FileHandle,
  bounce: Uint8Array,
  offset: number,
  data: Uint8Array,
): Promise<void> {
  for (let done = 0; done < data.length; ) {
    const piece = data.subarray(done, done + CHUNK);
    bounce.set(piece);
    done += (await handle.write(bounce, 0, piece.length, offset + done)).bytesWritten;
  }
}

/** A file system that has no O_DIRECT is used plainly. */
export async function openUncached(path: string, mode: 'r' | 'r+' = 'r'): Promise<OpenBlockIo> {
  let io: OpenBlockIo;
  try {
    io = await openBlockIo(path, (mode === 'r' ? constants.O_RDONLY : constants.O_RDWR) | constants.O_DIRECT);
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code !== 'EINVAL') throw error;
    return openBlockIo(path, mode);
  }
  const bounce = alignedBuffer(CHUNK);
  // All calls share the buffer, so they take turns.
  let last: Promise<unknown> = Promise.resolve();
  const inTurn = <T>(work: () => Promise<T>): Promise<T> => {
    const result = last.then(work);
    last = result.catch(() => {});
    return result;
  };
  return {
    ...io,
    read: (offset, length) => inTurn(() => readDirect(io.handle, bounce, offset, length)),
    write: (offset, data) => inTurn(() => writeDirect(io.handle, bounce, offset, data)),
  };
}
