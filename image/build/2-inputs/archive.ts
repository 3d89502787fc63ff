/**
 * Release sets and Debian packages, unpacked into one file of contents and an index. No name from an
 * archive ever becomes a path on the host, so an archive cannot write anywhere.
 */

import { createHash } from 'node:crypto';
import { join, posix } from 'node:path';
import { setImmediate } from 'node:timers/promises';
import { Failure } from '../../core/errors.ts';
import { cached } from '../support/cache/cache.ts';
import { ImageFile } from '../support/filesystem/pieces.ts';
import { readContent, type Stored, unhashed } from '../support/tree/content.ts';
import type { FileNode } from '../support/tree/tree.ts';
import { decompressed } from './decompress.ts';
import { downloadPath } from './downloads.ts';
import type { Input } from './input.ts';

type Member = { mode: number; offset: number; size: number; sha256: string } | { target: string };
type Index = Record<string, Member>;

const MAX_LINKS = 16;
const AR = { magic: '!<arch>\n', header: 60, size: [48, 58] } as const;

export interface Archive {
  input: Input;
  /** The absolute paths of its files and links. */
  paths: string[];
  member(path: string): FileNode | { type: 'link'; target: string } | undefined;
}

function absolute(name: string, input: Input): string {
  if (name.startsWith('/') || name.split('/').includes('..')) {
    throw new Failure(`${input.name} holds the name "${name}", which leads outside its tree.`);
  }
  return posix.join('/', name);
}

/** A Debian package is an ar archive, whose member data.tar holds the files: deb(5). A set is the tar itself. */
function tarIn(input: Input): Stored {
  const file = unhashed(downloadPath(input.sha256));
  if (input.kind !== 'debian') return file;
  for (let at = AR.magic.length; at + AR.header <= file.size; ) {
    const header = readContent(file, at, AR.header).toString('latin1');
    const size = Number.parseInt(header.slice(...AR.size), 10);
    if (!(size >= 0)) break;
    if (header.startsWith('data.tar')) return { ...file, offset: at + AR.header, size };
    at += AR.header + size + (size % 2);
  }
  throw new Failure(`${input.name} is not a Debian package.`);
}

async function unpack(input: Input, skip: RegExp, contents: ImageFile): Promise<Index> {
  const { Parser } = await import('tar/parse');
  const index: Index = {};
  let end = 0;
  const parser = new Parser({ strict: true });
  parser.on('error', (error: Error) => {
    throw new Failure(`${input.name} is not a sound tar archive: ${error.message}.`);
  });
  parser.on('entry', (entry: import('tar').ReadEntry) => {
    const path = absolute(entry.path, input);
    if (entry.type === 'SymbolicLink') index[path] = { target: entry.linkpath ?? '' };
    if (entry.type === 'Link') {
      const first = index[absolute(entry.linkpath ?? '', input)];
      if (first) index[path] = first;
    }
    if (entry.type !== 'File' || skip.test(path)) return void entry.resume();
    const offset = end;
    const hash = createHash('sha256');
    entry.on('data', (chunk) => {
      hash.update(chunk);
      end = contents.write(end, chunk);
    });
    entry.on('end', () => {
      index[path] = {
        mode: (entry.mode ?? 0) & 0o100 ? 0o755 : 0o644,
        offset,
        size: end - offset,
        sha256: hash.digest('hex'),
      };
    });
  });
  try {
    for await (const chunk of decompressed(tarIn(input))) {
      parser.write(chunk);
      // The decoder never waits, so the steps beside this one get their turns here.
      await setImmediate();
    }
  } catch (error) {
    if (error instanceof Failure || 'syscall' in (error as Error)) throw error;
    throw new Failure(`Cannot unpack ${input.name}: ${(error as Error).message}.`);
  }
  parser.end();
  return index;
}

/** The download must be in the cache. Paths that match `skip` are of no use to an image, and are not kept. */
export async function openArchive(input: Input, skip: RegExp): Promise<Archive> {
  const key = { step: 'unpack', title: `Unpack ${input.name}`, module: import.meta.filename };
  const entry = await cached(
    { ...key, inputs: { archive: input.sha256, skip: skip.source } },
    async (directory) => {
      using contents = new ImageFile(join(directory, 'contents'));
      return await unpack(input, skip, contents);
    },
  );
  const { path } = entry.file('contents');
  return {
    input,
    paths: Object.keys(entry.value),
    member(name: string): ReturnType<Archive['member']> {
      const member: Member | undefined = entry.value[name];
      if (!member || 'target' in member) return member && { type: 'link', target: member.target };
      const { mode, ...place } = member;
      return { type: 'file', mode, content: { path, ...place }, origin: input.name };
    },
  };
}

/** Archives seen as one installed system. */
export class System {
  readonly archives: Archive[];

  constructor(archives: Archive[]) {
    this.archives = archives;
  }

  /** The file at `path`, through links. Debian has moved /bin, /sbin and /lib into /usr, so both are tried. */
  find(path: string, links: number = 0): FileNode | undefined {
    for (const candidate of [path, `/usr${path}`, path.replace(/^\/usr\//, '/')]) {
      for (const archive of this.archives) {
        const member = archive.member(candidate);
        if (member?.type === 'file') return member;
        if (!member || links === MAX_LINKS) continue;
        const file = this.find(posix.resolve(posix.dirname(candidate), member.target), links + 1);
        if (file) return file;
      }
    }
    return undefined;
  }

  require(path: string): FileNode {
    const file = this.find(path);
    if (file) return file;
    throw new Failure(
      `There is no ${path} in ${this.archives
        .map(({ input }) => input.name)
        .slice(0, 4)
        .join(', ')}.`,
    );
  }

  paths(): string[] {
    return this.archives.flatMap((archive) => archive.paths);
  }
}
