/** Unpacks xz and gzip. The host needs no program for it. */

import { type ChildProcessWithoutNullStreams, spawn } from 'node:child_process';
import { once } from 'node:events';
import { pipeline, Readable } from 'node:stream';
import { text } from 'node:stream/consumers';
import { createGunzip } from 'node:zlib';
import { type Content, readContent, sizeOf } from '../support/tree/content.ts';

const CHUNK = 256 * 1024;
const WORTH_A_PROCESS = 1024 * 1024;
const MAGIC = { xz: 'fd377a585a00', gzip: '1f8b' };

function* chunks(content: Content): Iterable<Buffer> {
  for (let at = 0; at < sizeOf(content); at += CHUNK) yield readContent(content, at, CHUNK);
}

/** The host's xz, where there is one, gives the same bytes in a third of the time and on another core. */
async function hostXz(): Promise<ChildProcessWithoutNullStreams | undefined> {
  const child = spawn('xz', ['--decompress', '--threads=1']);
  return once(child, 'spawn').then(
    () => child,
    () => undefined,
  );
}

async function* throughXz(xz: ChildProcessWithoutNullStreams, content: Content): AsyncIterable<Buffer> {
  const ended = Promise.all([text(xz.stderr), once(xz, 'close')]);
  pipeline(Readable.from(chunks(content)), xz.stdin, () => {});
  yield* xz.stdout;
  const [message, [status]] = await ended;
  if (status !== 0) throw new Error(message.trim());
}

/** The kind of compression shows in the first bytes. Anything else comes as it is. */
export async function* decompressed(content: Content): AsyncIterable<Buffer> {
  const start = readContent(content, 0, 6).toString('hex');
  if (start.startsWith(MAGIC.gzip))
    return yield* pipeline(Readable.from(chunks(content)), createGunzip(), () => {});
  if (start !== MAGIC.xz) return yield* chunks(content);
  const xz = sizeOf(content) > WORTH_A_PROCESS && (await hostXz());
  if (xz) return yield* throughXz(xz, content);
  const { XzReadableStream } = (await import('xz-decompress')).default;
  for await (const piece of new XzReadableStream(ReadableStream.from(chunks(content))))
    yield Buffer.from(piece.buffer, piece.byteOffset, piece.length);
}
