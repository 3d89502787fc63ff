import { open } from 'node:fs/promises';
import { addAbortSignal, Readable } from 'node:stream';
import { constants, createGunzip, createZstdDecompress } from 'node:zlib';
import { cannotRead } from '../../../apps/lib/config/decode.ts';
import { CaptureError } from './record.ts';

export const STANDARD_INPUT = '-';
const chunkSize = 1024 * 1024;
const MAGIC_SIZE = 4;

/** Each gives what it can of a file that is cut off. */
const PACKINGS = [
  { magic: '1f8b', unpack: () => createGunzip({ chunkSize, finishFlush: constants.Z_SYNC_FLUSH }) },
  {
    magic: '28b52ffd',
    unpack: () => createZstdDecompress({ chunkSize, finishFlush: constants.ZSTD_e_flush }),
  },
];

/** Ctrl-C is the usual end of a live capture, and the application should still get to finish. */
async function* inputChunks(): AsyncGenerator<Buffer> {
  const interruption = new AbortController();
  process.on('SIGINT', () => interruption.abort());
  try {
    yield* addAbortSignal(interruption.signal, process.stdin);
  } catch (error) {
    if (!interruption.signal.aborted) throw error;
  }
}

async function* fileChunks(path: string): AsyncGenerator<Buffer> {
  try {
    if (path === STANDARD_INPUT) yield* inputChunks();
    else yield* (await open(path)).createReadStream({ highWaterMark: chunkSize });
  } catch (error) {
    throw cannotRead(path, error);
  }
}

/** The bytes of a capture file, unpacked if need be. */
export async function* captureChunks(path: string): AsyncGenerator<Buffer> {
  const chunks = fileChunks(path);
  let head = Buffer.alloc(0);
  while (head.length < MAGIC_SIZE) {
    const { done, value } = await chunks.next();
    if (done) break;
    head = Buffer.concat([head, value]);
  }
  async function* whole(): AsyncGenerator<Buffer> {
    yield head;
    yield* chunks;
  }
  const packing = PACKINGS.find(({ magic }) => head.toString('hex', 0, MAGIC_SIZE).startsWith(magic));
  if (!packing) return yield* whole();
  try {
    yield* Readable.from(whole()).compose(packing.unpack());
  } catch (error) {
    if (!(error instanceof Error && 'errno' in error)) throw error;
    throw new CaptureError(`cannot be unpacked: ${error.message}`);
  }
}
