/**
 * Release sets and Debian packages, unpacked into one file of contents and an index. No name from an
 * archive ever becomes a path on the host, so an archive cannot write anywhere.
 */
import { createHash } from 'node:crypto';
import { statSync } from 'node:fs';
import { open, rm } from 'node:fs/promises';
import { join, posix } from 'node:path';
import { setImmediate } from 'node:timers/promises';
import { Failure } from '../../core/errors.ts';
import { hashSources } from '../../core/hash.ts';
import { cached } from '../support/cache/cache.ts';
import { ImageFile } from '../support/filesystem/pieces.ts';
import { chunksOf } from '../support/tree/content.ts';
import type { FileNode } from '../support/tree/tree.ts';
import { downloadPath } from './downloads.ts';
import type { Input } from './input.ts';

type Member = { mode: number; offset: number; size: number; sha256: string } | { target: string };
type Index = Record<string, Member>;

const MAX_LINKS = 16;

export interface Archive {
  input: Input;
  /** The absolute paths of its files and links. */
  paths: string[];
  member(path: string): FileNode | { type: 'link'; target: string } | undefined;
}

export interface Unpacking {
  /** A command that writes the archive, whose path is added to it, as a plain tar stream. */
  command: string[];
  /** Paths that no image can use, and that are therefore not kept. */
  skip: RegExp;
}

function absolute(name: string, input: Input): string {
  if (name.startsWith('/') || name.split('/').includes('..')) {
    throw new Failure(`${input.name} holds the name "${name}", which leads outside its tree.`);
  }
  return posix.join('/', name);
}

/** Into a file: a pipe would hand over a new buffer for each 64 KiB, and keep the garbage collector busy. */
async function decompress(input: Input, [program, ...args]: string[], tar: string): Promise<void> {
  const { execa } = await import('execa');
  await using output = await open(tar, 'w');
  const { failed, code, stderr } = await execa(program, [...args, downloadPath(input.sha256)], {
    // With more threads, dpkg takes a third more time in all, and 40 MB for each.
    env: { DPKG_DEB_THREADS_MAX: '1' },
    stdio: ['ignore', output.fd as 3, 'pipe'],
    reject: false,
  });
  if (code === 'ENOENT')
    throw new Failure(`Unpacking ${input.name} needs the program ${program}.`, 'Install xz-utils and dpkg.');
  if (failed) throw new Failure(`Cannot unpack ${input.name}: ${stderr}`);
}

async function unpack(input: Input, tar: string, skip: RegExp, contents: ImageFile): Promise<Index> {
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
  for (const chunk of chunksOf({ path: tar, size: statSync(tar).size, sha256: '' })) {
    parser.write(chunk);
    await setImmediate();
  }
  parser.end();
  return index;
}

/** The download must be in the cache. */
export async function openArchive(input: Input, unpacking: Unpacking): Promise<Archive> {
  const inputs = {
    archive: input.sha256,
    skip: unpacking.skip.source,
    code: hashSources(import.meta.filename),
  };
  const entry = await cached({ step: 'unpack', title: `Unpack ${input.name}`, inputs }, async (directory) => {
    const tar = join(directory, 'tar');
    await decompress(input, unpacking.command, tar);
    using contents = new ImageFile(join(directory, 'contents'));
    const index = await unpack(input, tar, unpacking.skip, contents);
    await rm(tar);
    return index;
  });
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
