/** Looks up and downloads the packages of one Debian release. */

import { join } from 'node:path';
import { crc32 } from 'node:zlib';
import { Failure } from '../../../core/errors.ts';
import { cached } from '../../support/cache/cache.ts';
import { ImageFile } from '../../support/filesystem/pieces.ts';
import { readContent, unhashed } from '../../support/tree/content.ts';
import { decompressed } from '../decompress.ts';
import { downloadPath, fetchDownload, hasDownload } from '../downloads.ts';
import { getSmall, NotFound } from '../http.ts';
import type { Input } from '../input.ts';
import { snapshotSite, suitesFor } from './mirrors.ts';
import type { Suite } from './release-file.ts';
import { compareDebianVersions } from './versions.ts';

/** `file` is the package's path on its mirror. */
export type Listed = Input & { file: string };

const BUCKETS = 1024;
const SNAPSHOT_ANSWER_LIMIT = 1_000_000;
/** Only libraries and kernels go into an image. gcc-N-base holds the licence of GCC's libraries. */
const FOLLOWED = /^(lib|zlib|linux-(image|binary|modules)-|gcc-\d+-base)/;

/** Reads paragraphs in the format of deb-control(5). */
export function parsePackages(text: string): Listed[] {
  return text.split('\n\n').flatMap((paragraph): Listed[] => {
    const field = (name: string): string => new RegExp(`^${name}: *(.*)$`, 'm').exec(paragraph)?.[1] ?? '';
    const [name, version, sha256, file] = ['Package', 'Version', 'SHA256', 'Filename'].map(field);
    if (!name || !version || !/^[0-9a-f]{64}$/.test(sha256)) return [];
    const needed = `${field('Pre-Depends')},${field('Depends')}`
      .split(',')
      .map((choice) => choice.trim().split(/[ :(|]/)[0]);
    return [
      {
        kind: 'debian',
        name,
        version,
        sha256,
        file,
        depends: needed.filter((other) => FOLLOWED.test(other)),
      },
    ];
  });
}

/** Gives the paragraphs among which a package is. */
type List = (name: string) => string;

const bucketOf = (name: string): number => crc32(name) % BUCKETS;

/** A list has 60,000 paragraphs. They are sorted into buckets once, so that a look-up reads few. */
async function openList({ sha256 }: Suite): Promise<List> {
  const key = {
    step: 'list',
    title: 'Sort a package list',
    module: import.meta.filename,
    inputs: { sha256 },
  };
  const entry = await cached(key, async (directory) => {
    const buckets = Array.from({ length: BUCKETS }, (): Buffer[] => []);
    const pieces: Buffer[] = [];
    for await (const piece of decompressed(unhashed(downloadPath(sha256)))) pieces.push(piece);
    const list = Buffer.concat(pieces.splice(0));
    for (let start = 0, end = 0; start < list.length; start = end) {
      const gap = list.indexOf('\n\n', start);
      end = gap < 0 ? list.length : gap + 2;
      const name = /^Package: *(.*)/m.exec(list.toString('latin1', start, end))?.[1] ?? '';
      buckets[bucketOf(name)].push(list.subarray(start, end));
    }
    using file = new ImageFile(join(directory, 'list'));
    const offsets = [0];
    for (const bucket of buckets)
      offsets.push(file.write(offsets[offsets.length - 1], Buffer.concat(bucket)));
    return offsets;
  });
  return (name) => {
    const [start, end] = entry.value.slice(bucketOf(name));
    return readContent(entry.file('list'), start, end - start).toString();
  };
}

/** The archive's machine-readable interface gives the SHA-1 by which it serves a file. */
async function fromSnapshot({ name, version, sha256 }: Input): Promise<void> {
  const url = `${snapshotSite()}/mr/binary/${encodeURIComponent(name)}/${encodeURIComponent(version)}/binfiles`;
  const answer = (await getSmall(url, SNAPSHOT_ANSWER_LIMIT))?.toString() ?? '';
  const ours = answer.match(/\{[^{}]*"architecture":\s*"(amd64|all)"[^{}]*\}/)?.[0] ?? '';
  const sha1 = /"hash":\s*"([0-9a-f]{40})"/.exec(ours)?.[1];
  if (!sha1) throw new NotFound("Debian's snapshot archive does not have it.");
  await fetchDownload(
    `${name} ${version} from the snapshot archive`,
    `${snapshotSite()}/file/${sha1}`,
    sha256,
  );
}

export class PackageIndex {
  readonly #release: number;
  #fresh: boolean;
  #lists: Promise<{ mirror: string; list: List }[]> | undefined;

  /** With `fresh`, lists that the cache remembers are not used. */
  constructor(release: number, fresh: boolean) {
    this.#release = release;
    this.#fresh = fresh;
  }

  /** Every version that the mirror offers, newest first, with its URL as `file`. */
  async versions(name: string): Promise<Listed[]> {
    this.#lists ??= suitesFor(this.#release, this.#fresh).then((suites) =>
      Promise.all(suites.map(async (suite) => ({ mirror: suite.mirror, list: await openList(suite) }))),
    );
    return (await this.#lists)
      .flatMap(({ mirror, list }) =>
        parsePackages(list(name))
          .filter((listed) => listed.name === name)
          .map((listed) => ({
            ...listed,
            file: `${mirror}/${listed.file}`,
          })),
      )
      .sort((a, b) => compareDebianVersions(b.version, a.version));
  }

  /** False when the mirror does not offer it. The lists are up to date by then. */
  async fromMirror(input: Input): Promise<boolean> {
    if (await hasDownload(input.sha256)) return true;
    const wasFresh = this.#fresh;
    const listed = (await this.versions(input.name)).find(({ sha256 }) => sha256 === input.sha256);
    try {
      if (listed)
        return await fetchDownload(`${input.name} ${input.version}`, listed.file, input.sha256).then(
          () => true,
        );
    } catch (error) {
      if (!(error instanceof NotFound)) throw error;
    }
    if (wasFresh) return false;
    if (!this.#fresh) [this.#fresh, this.#lists] = [true, undefined];
    return this.fromMirror(input);
  }

  /** Brings a package into the cache. Returns why not, when the mirror has dropped it and the archive fails. */
  async obtain(input: Input): Promise<string | undefined> {
    if (await this.fromMirror(input)) return undefined;
    try {
      return void (await fromSnapshot(input));
    } catch (error) {
      if (!(error instanceof Failure)) throw error;
      return `The mirror no longer has ${input.name} ${input.version}. ${error.message}`;
    }
  }
}
