/** Which FreeBSD release sets the cache holds, and bringing them there. */
import { existsSync, readFileSync } from 'node:fs';
import { mkdir } from 'node:fs/promises';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { decodeText, readText } from '../../../apps/lib/config/decode.ts';
import { BadInput, Failure } from '../../core/errors.ts';
import { replaceFile } from '../../core/files.ts';
import { cachePath } from '../../core/paths.ts';
import { step } from '../../core/progress.ts';
import { copyDownload, DOWNLOADS, downloadPath, hasDownload, keepDownload } from './downloads.ts';
import { download, getSmall } from './http.ts';
import type { Input } from './input.ts';

export const RELEASE = '15.1-RELEASE';
export const OFFICIAL_SITE = `https://download.freebsd.org/releases/amd64/amd64/${RELEASE}/`;

/** From misc/freebsd-release-manifests in the FreeBSD ports tree. */
const OFFICIAL: Record<string, string> = {
  'base.txz': '3768988b151c20f965679062b065c63a977d6bbb9f47fd83695ec2c40790c18f',
  'kernel.txz': '49fea8ee25d0b1c523a02309efe4711d44a21ed0b36fb4191936a27a09324313',
};

const MANIFEST_LIMIT = 100_000;
const RECORD_FORMAT = 1;

export const setsRecordPath = (): string => cachePath('freebsd.json');

function asInputs(hashes: Record<string, string>): Input[] {
  return Object.keys(OFFICIAL).map((name) => {
    const version = hashes[name] === OFFICIAL[name] ? RELEASE : `${RELEASE}-custom`;
    return { kind: 'freebsd', name, version, sha256: hashes[name] };
  });
}

/** The sets of the last `fetch`, or undefined when they are not in the cache. */
export function cachedSets(): Input[] | undefined {
  try {
    const sets = asInputs(JSON.parse(readFileSync(setsRecordPath(), 'utf8')).hashes);
    return sets.every(({ sha256 }) => existsSync(downloadPath(sha256))) ? sets : undefined;
  } catch {
    return undefined;
  }
}

export function recordSets(sets: Input[]): void {
  const hashes = Object.fromEntries(sets.map(({ name, sha256 }) => [name, sha256]));
  replaceFile(setsRecordPath(), JSON.stringify({ format: RECORD_FORMAT, hashes }));
}

/** Each line starts with a file's name and its SHA-256. */
export function parseManifest(text: string, source: string): Record<string, string> {
  const rows = text.split('\n').map((line) => line.trim().split(/\s+/));
  const hashOf = (name: string): string => {
    const line = rows.findIndex(([file]) => file === name);
    if (line < 0) throw new BadInput(`${source} does not list ${name}.`);
    const hash = rows[line][1] ?? '';
    if (!/^[0-9a-f]{64}$/i.test(hash))
      throw new BadInput(`${source}:${line + 1}: the second column is no SHA-256.`);
    return hash.toLowerCase();
  };
  return Object.fromEntries(Object.keys(OFFICIAL).map((name) => [name, hashOf(name)]));
}

interface Source {
  where(name: string): string;
  manifest(): Promise<string | undefined>;
  /** Puts a set into the cache if its hash is right, and returns its hash. */
  bring(set: Input, report: (detail: string) => void): Promise<string>;
}

function folderSource(folder: string): Source {
  const where = (name: string): string => join(folder, name);
  const missing = Object.keys(OFFICIAL).find((name) => !existsSync(where(name)));
  if (missing)
    throw new BadInput(
      `There is no ${where(missing)}.`,
      'Name the folder that holds base.txz, kernel.txz and MANIFEST.',
    );
  return {
    where,
    manifest: async () =>
      existsSync(where('MANIFEST')) ? readText(where('MANIFEST'), MANIFEST_LIMIT) : undefined,
    bring: ({ name, sha256 }) => copyDownload(where(name), sha256),
  };
}

function siteSource(site: string): Source {
  if (!URL.canParse(site)) throw new BadInput(`${site} is not a URL.`);
  const where = (name: string): string => `${site.replace(/\/+$/, '')}/${name}`;
  return {
    where,
    async manifest(): Promise<string | undefined> {
      const bytes = await getSmall(
        where('MANIFEST'),
        MANIFEST_LIMIT,
        'nettap fetch --from takes a mirror or a folder.',
      );
      return bytes && decodeText(bytes, where('MANIFEST'));
    },
    async bring({ name, sha256 }, report): Promise<string> {
      await mkdir(cachePath(DOWNLOADS), { recursive: true });
      const part = `${downloadPath(sha256)}.part`;
      const once = async (): Promise<string> => {
        await download(where(name), part, report, 'Run the command again: it resumes where it stopped.');
        return keepDownload(part, sha256);
      };
      // What an earlier run left may be damaged, so a resumed download gets a second try from the start.
      const resumed = existsSync(part);
      const hash = await once();
      return resumed && hash !== sha256 ? once() : hash;
    },
  };
}

/** The official site, and a source with no MANIFEST, must have the pinned sets. */
export async function fetchSets(from: string = OFFICIAL_SITE): Promise<Input[]> {
  const isSite = /^https?:\/\//i.test(from);
  const source = isSite
    ? siteSource(from)
    : folderSource(from.startsWith('file://') ? fileURLToPath(from) : from);
  const official = isSite && /(^|\.)freebsd\.org$/.test(new URL(from).hostname);
  const manifest = official ? undefined : await source.manifest();
  const sets = asInputs(
    manifest === undefined ? OFFICIAL : parseManifest(manifest, source.where('MANIFEST')),
  );
  for (const set of sets) {
    if (await hasDownload(set.sha256)) continue;
    await step(`Fetch ${set.name}`, async (report) => {
      const actual = await source.bring(set, report);
      if (actual === set.sha256) return;
      const [expected, hint] =
        manifest === undefined
          ? [`the official ${RELEASE} set has`, 'A custom build needs its MANIFEST beside the sets.']
          : ['its MANIFEST says', 'The file is damaged, or the MANIFEST belongs to another build.'];
      throw new Failure(
        `${source.where(set.name)} has the SHA-256 ${actual}, but ${expected} ${set.sha256}.`,
        hint,
      );
    });
  }
  recordSets(sets);
  return sets;
}
