/** Compressed images. They are known by their first bytes, whatever their names. */
import { createReadStream } from 'node:fs';
import { open } from 'node:fs/promises';
import { createGunzip } from 'node:zlib';
import { execa } from 'execa';
import { BadInput, Failure } from '../../core/errors.ts';

export interface Compression {
  name: string;
  magic: string;
  /** The program that unpacks a file to standard output, and its Debian package. Node does the rest. */
  tool?: { command(path: string): string[]; debian: string };
}

const filter = (program: string, debian: string): Compression['tool'] => ({
  command: (path) => [program, '-dc', path],
  debian,
});

/** Node's own zstd ends silently after a file's first frame, and parallel compressors write many. */
const COMPRESSIONS: Compression[] = [
  { name: 'gzip', magic: '1f8b' },
  { name: 'xz', magic: 'fd377a585a00', tool: filter('xz', 'xz-utils') },
  { name: 'zstd', magic: '28b52ffd', tool: filter('zstd', 'zstd') },
  { name: 'zstd', magic: '502a4d18', tool: filter('zstd', 'zstd') },
  { name: 'bzip2', magic: '425a68', tool: filter('bzip2', 'bzip2') },
  {
    name: 'zip',
    magic: '504b0304',
    tool: { command: (path) => ['unzip', '-p', path, '*.img'], debian: 'unzip' },
  },
];

const CHUNK = 1024 * 1024;
const ZEROS = Buffer.alloc(CHUNK);

export function compressionOf(head: Buffer): Compression | undefined {
  return COMPRESSIONS.find(({ magic }) => head.toString('hex', 0, 8).startsWith(magic));
}

async function* unpacked(path: string, { name, tool }: Compression): AsyncGenerator<Buffer> {
  const damaged = (reason: string): BadInput =>
    new BadInput(`${path} cannot be unpacked as ${name}: ${reason}.`, 'Copy or download it again.');
  if (!tool) {
    const gunzip = createGunzip({ chunkSize: CHUNK });
    await using file = createReadStream(path).on('error', (error) => gunzip.destroy(error));
    try {
      yield* file.pipe(gunzip);
    } catch (error) {
      throw damaged((error as Error).message);
    }
    return;
  }
  const [program, ...args] = tool.command(path);
  const child = execa(program, args, { reject: false, stdin: 'ignore', buffer: { stdout: false } });
  try {
    yield* child.iterable({ binary: true }) as AsyncIterable<Buffer>;
    const { failed, code, stderr } = await child;
    if (code === 'ENOENT')
      throw new Failure(
        `${path} needs ${program}, which is not installed.`,
        `Install it: apt-get install ${tool.debian}`,
      );
    if (failed) throw damaged(stderr.trim().split('\n')[0]);
  } finally {
    child.kill();
  }
}

/**
 * Unpacks to a file with holes. `watch` gets the length so far after each piece, and throws to give up,
 * so that a wrong or endless file is not unpacked to its end.
 */
export async function unpack(
  from: string,
  to: string,
  compression: Compression,
  watch: (length: number) => Promise<void>,
): Promise<void> {
  await using file = await open(to, 'w');
  let length = 0;
  for await (const chunk of unpacked(from, compression)) {
    if (ZEROS.subarray(0, chunk.length).compare(chunk) !== 0)
      await file.write(chunk, 0, chunk.length, length);
    length += chunk.length;
    await watch(length);
  }
  await file.truncate(length);
}
