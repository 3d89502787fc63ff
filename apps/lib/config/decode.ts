import { closeSync, openSync, readSync } from 'node:fs';
import { BadInput } from './errors.ts';
import { formatSize } from './format-size.ts';

const TEXT_LIMIT = 1_000_000;

/** A byte-order mark decides. Without one, UTF-16 shows in the zero byte of an ASCII first character. */
function encodingOf(bytes: Buffer): string {
  if (bytes[0] === 0xff && bytes[1] === 0xfe) return 'utf-16le';
  if (bytes[0] === 0xfe && bytes[1] === 0xff) return 'utf-16be';
  if (bytes[0] !== 0 && bytes[1] === 0) return 'utf-16le';
  if (bytes[0] === 0 && bytes[1] > 0) return 'utf-16be';
  return 'utf-8';
}

/** Blanks the parts of a text that carry no meaning, such as comments. Those may be in any code page. */
type Blanking = (text: string) => string;

/** Text as editors save it (UTF-8 or UTF-16, any line ends), with "\n" line ends and no byte-order mark. */
export function decodeText(bytes: Buffer, name: string, meant: Blanking = (text) => text): string {
  const encoding = encodingOf(bytes);
  const decode = (fatal: boolean): string =>
    new TextDecoder(encoding, { fatal })
      .decode(bytes)
      .replace(/^\uFEFF+/, '')
      .replace(/\r+\n?/g, (ends) => (ends.endsWith('\n') ? '\n' : '\n'.repeat(ends.length)));
  try {
    return decode(true);
  } catch {
    const [before, after] = meant(decode(false)).split('\uFFFD');
    if (after === undefined) return decode(false);
    const lines = before.split('\n');
    const place = `${name}:${lines.length}:${lines[lines.length - 1].length + 1}`;
    throw new BadInput(`${place}: this is not ${encoding.toUpperCase()} text.`, 'Save the file as UTF-8.');
  }
}

/** Reads no more than it must, so that a device or a huge file is refused at once. */
function readAtMost(path: string, limit: number): Buffer {
  const file = openSync(path, 'r');
  try {
    const bytes = Buffer.allocUnsafe(limit);
    let length = 0;
    for (let count = 1; count > 0 && length < limit; length += count) {
      count = readSync(file, bytes, length, limit - length, null);
    }
    return bytes.subarray(0, length);
  } finally {
    closeSync(file);
  }
}

const REASONS: Record<string, string> = {
  ENOENT: 'there is no such file',
  ENOTDIR: 'there is no such file',
  EISDIR: 'it is a folder',
  EACCES: 'permission is denied',
};

export function cannotRead(path: string, error: unknown): BadInput {
  const { code = '', message } = error as NodeJS.ErrnoException;
  return new BadInput(`Cannot read ${path}: ${REASONS[code] ?? message}.`);
}

/** Reads a text file that a person wrote. */
export function readText(path: string, limit: number = TEXT_LIMIT, meant?: Blanking): string {
  let bytes: Buffer;
  try {
    bytes = readAtMost(path, limit + 1);
  } catch (error) {
    throw cannotRead(path, error);
  }
  if (bytes.length > limit) throw new BadInput(`${path} is larger than the limit of ${formatSize(limit)}.`);
  return decodeText(bytes, path, meant);
}
