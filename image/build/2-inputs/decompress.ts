/** Unpacks xz and gzip with no program of the host's. */
import { pipeline, Readable } from 'node:stream';
import { createGunzip } from 'node:zlib';
import { type Content, readContent, sizeOf } from '../support/tree/content.ts';

const CHUNK = 256 * 1024;
const MAGIC = { xz: 'fd377a585a00', gzip: '1f8b' };

function* chunks(content: Content): Iterable<Buffer> {
  for (let at = 0; at < sizeOf(content); at += CHUNK) yield readContent(content, at, CHUNK);
}

/** The kind of compression shows in the first bytes. Anything else comes as it is. */
export async function* decompressed(content: Content): AsyncIterable<Buffer> {
  const start = readContent(content, 0, 6).toString('hex');
  if (start.startsWith(MAGIC.gzip))
    return yield* pipeline(Readable.from(chunks(content)), createGunzip(), () => {});
  if (start !== MAGIC.xz) return yield* chunks(content);
  const { XzReadableStream } = (await import('xz-decompress')).default;
  for await (const piece of new XzReadableStream(ReadableStream.from(chunks(content))))
    yield Buffer.from(piece.buffer, piece.byteOffset, piece.length);
}
