/** Compressed files and archives. They are known by their first bytes, whatever their names. */

import { createReadStream } from 'node:fs';
import { open } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import { pipeline } from 'node:stream';
import { text } from 'node:stream/consumers';
import { createGunzip } from 'node:zlib';
import { execa } from 'execa';
import { MEMBERS } from '../../../overlay/formats/bundle.ts';
import { BadInput, Failure } from '../../core/errors.ts';

/** What lies directly inside a file. */
export type Layer = (path: string, name: string) => AsyncIterable<Buffer>;

const CHUNK = 1024 * 1024;
const ZEROS = Buffer.alloc(CHUNK);
const TAR_MAGIC = { at: 257, text: 'ustar' };
const DEBIAN_PACKAGES: Record<string, string> = { xz: 'xz-utils' };
const IMAGE = /\.img(\.(gz|xz|zst|bz2))?$/i;
/** macOS keeps a file's attributes under such a name. */
const ATTRIBUTES = /(^|\/)(__MACOSX\/|\._)/;

export function isTar(head: Buffer): boolean {
  return head.toString('latin1', TAR_MAGIC.at, TAR_MAGIC.at + TAR_MAGIC.text.length) === TAR_MAGIC.text;
}

const damaged = (name: string, format: string, reason: string): BadInput =>
  new BadInput(`${name} cannot be unpacked as ${format}: ${reason}.`, 'Copy or download it again.');

async function* outputOf([program, ...args]: string[], name: string, format: string): AsyncIterable<Buffer> {
  // Detached from the terminal, so that unzip cannot ask for a password.
  const child = execa(program, args, {
    reject: false,
    stdin: 'ignore',
    buffer: { stdout: false },
    detached: true,
  });
  try {
    yield* child.iterable({ binary: true }) as AsyncIterable<Buffer>;
    const { failed, code, stderr, exitCode } = await child;
    if (code === 'ENOENT') {
      const hint = `Install it: apt-get install ${DEBIAN_PACKAGES[program] ?? program}`;
      throw new Failure(`${name} needs ${program}, which is not installed.`, hint);
    }
    // unzip's 1 is a warning, such as about Windows's backslashes.
    if (failed && !(program === 'unzip' && exitCode === 1))
      throw damaged(name, format, stderr.trim().split('\n')[0]);
  } finally {
    child.kill();
  }
}

async function* gunzipped(path: string, name: string): AsyncIterable<Buffer> {
  try {
    yield* pipeline(createReadStream(path), createGunzip({ chunkSize: CHUNK }), () => {});
  } catch (error) {
    throw damaged(name, 'gzip', (error as Error).message);
  }
}

const linesOf = async (output: AsyncIterable<Buffer>): Promise<string[]> => (await text(output)).split('\n');

/** The one disk image among an archive's names. */
function imageIn(members: string[], name: string): string {
  const images = members.filter((member) => IMAGE.test(member) && !ATTRIBUTES.test(member));
  if (images.length === 1) return images[0];
  if (images.length > 1)
    throw new BadInput(
      `${name} holds several images: ${images.slice(0, 5).join(', ')}.`,
      'Unpack it, and name one.',
    );
  throw new BadInput(`${name} holds no disk image, whose name would end in .img.`);
}

async function* fromZip(path: string, name: string): AsyncIterable<Buffer> {
  const member = imageIn(await linesOf(outputOf(['unzip', '-Z1', path], name, 'zip')), name);
  // unzip takes a pattern, and prints names in an encoding of its own choice.
  yield* outputOf(
    ['unzip', '-p', path, member.replace(/[^\w./]+|^-/g, '*'), '-x', '__MACOSX/*', '*/._*', '._*'],
    name,
    'zip',
  );
}

async function* fromTar(path: string, name: string): AsyncIterable<Buffer> {
  const members = await linesOf(outputOf(['tar', '--quoting-style=literal', '-tf', path], name, 'tar'));
  if (members.includes(MEMBERS.signatures)) {
    throw new BadInput(
      `${name} is an update bundle, not a disk image.`,
      `A card takes ${join(dirname(name), 'disk.img')}. A bundle goes to a running appliance with nettap update.`,
    );
  }
  yield* outputOf(['tar', '--no-unquote', '-xOf', path, '--', imageIn(members, name)], name, 'tar');
}

const filter =
  (program: string): Layer =>
  (path, name) =>
    outputOf([program, '-dc', path], name, program);
const unread =
  (format: string): Layer =>
  (_path, name) => {
    throw new BadInput(`${name} is a ${format} archive, which nettap does not read.`, 'Unpack it first.');
  };

/** Node's own zstd ends silently after a file's first frame, and parallel compressors write many. */
const LAYERS: Record<string, Layer> = {
  '1f8b': gunzipped,
  fd377a585a00: filter('xz'),
  '28b52ffd': filter('zstd'),
  '502a4d18': filter('zstd'),
  '425a68': filter('bzip2'),
  '504b0304': fromZip,
  '377abcaf271c': unread('7-Zip'),
  '526172211a07': unread('RAR'),
};

export function layerOf(head: Buffer): Layer | undefined {
  if (isTar(head)) return fromTar;
  return Object.entries(LAYERS).find(([magic]) => head.toString('hex', 0, 8).startsWith(magic))?.[1];
}

/**
 * Writes a file with holes. `watch` gets the length so far after each piece, and throws to give up,
 * so that a wrong or endless stream is not read to its end.
 */
export async function writeSparse(
  pieces: AsyncIterable<Buffer>,
  to: string,
  watch: (length: number) => Promise<void>,
): Promise<void> {
  await using file = await open(to, 'w');
  let length = 0;
  for await (const chunk of pieces) {
    if (ZEROS.subarray(0, chunk.length).compare(chunk) !== 0)
      await file.write(chunk, 0, chunk.length, length);
    length += chunk.length;
    await watch(length);
  }
  await file.truncate(length);
}
