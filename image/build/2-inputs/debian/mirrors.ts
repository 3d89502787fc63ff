/** Chooses where a Debian release comes from, and remembers its signed package lists for a day. */
import { readFileSync, statSync } from 'node:fs';
import { isAbsolute } from 'node:path';
import { pathToFileURL } from 'node:url';
import { BadInput, Failure } from '../../../core/errors.ts';
import { replaceFile } from '../../../core/files.ts';
import { sha256 } from '../../../core/hash.ts';
import { cachePath } from '../../../core/paths.ts';
import { note, step } from '../../../core/progress.ts';
import { fetchDownload, hasDownload } from '../downloads.ts';
import { hostMirrors, type Mirror } from './host-sources.ts';
import { MIRROR_HINT, readSuite, type Suite } from './release-file.ts';

const CODENAMES: Record<number, string> = { 11: 'bullseye', 12: 'bookworm', 13: 'trixie', 14: 'forky' };
const DAY_MS = 86_400_000;

function urlsIn(variable: string): string[] {
  return (process.env[variable]?.match(/\S+/g) ?? []).map((text) => {
    const url = isAbsolute(text) ? pathToFileURL(text).href : text;
    if (/^(https?|file):/.test(url) && URL.canParse(url)) return url.replace(/\/+$/, '');
    throw new BadInput(`${variable} must be an http or https URL, or the absolute path of a folder.`);
  });
}

export const snapshotSite = (): string =>
  urlsIn('NETTAP_DEBIAN_SNAPSHOT')[0] ?? 'https://snapshot.debian.org';

interface Candidate {
  main: Mirror;
  security: Mirror[];
}

/** Those of the host, then the user's. Security fixes lie in an archive of their own, usually beside the other. */
function candidates(): Candidate[] {
  const beside = (main: Mirror): Mirror => ({ ...main, url: `${main.url}-security` });
  const host = hostMirrors();
  const [named, namedSecurity] = urlsIn('NETTAP_DEBIAN_MIRROR').map((url) => ({ url }));
  return [
    ...host.main.map((main) => ({ main, security: [...host.security, beside(main)] })),
    ...(named ? [{ main: named, security: [namedSecurity ?? beside(named)] }] : []),
  ];
}

/** The archive answers for any time with its last state before that. */
function snapshot(): Candidate {
  const time = `${new Date().toISOString().slice(0, 10).replaceAll('-', '')}T000000Z`;
  const [main, security] = ['debian', 'debian-security'].map((name) => ({
    url: `${snapshotSite()}/archive/${name}/${time}`,
  }));
  return { main, security: [security] };
}

async function suitesOf({ main, security }: Candidate, codename: string): Promise<Suite[] | undefined> {
  const release = await readSuite(main, codename);
  if (!release) return undefined;
  let fixes: Suite | undefined;
  for (const mirror of security) fixes ??= await readSuite(mirror, `${codename}-security`);
  if (!fixes)
    note(`Warning: the mirror has no ${codename}-security, so packages lack the newest security fixes.`);
  const suites = [release, fixes, await readSuite(main, `${codename}-updates`)].filter(
    (suite) => suite !== undefined,
  );
  for (const { list, sha256 } of suites)
    await fetchDownload(`the package list of ${/dists\/([^/]+)/.exec(list)?.[1]}`, list, sha256);
  return suites;
}

async function firstServing(choices: Candidate[], codename: string): Promise<Suite[]> {
  let failure: unknown;
  for (const choice of choices) {
    const suites = await suitesOf(choice, codename).catch((error) => {
      if (!(error instanceof Failure)) throw error;
      failure ??= error;
    });
    if (suites && failure) note(`Warning: ${(failure as Failure).message}`);
    if (suites) return suites;
  }
  if (failure) throw failure;
  // A user who names a mirror does not expect a look elsewhere.
  const named = urlsIn('NETTAP_DEBIAN_MIRROR').length > 0;
  const suites = named ? undefined : await suitesOf(snapshot(), codename);
  if (suites) return suites;
  throw new Failure(
    `${named ? 'NETTAP_DEBIAN_MIRROR' : snapshotSite()} has no Debian ${codename}.`,
    MIRROR_HINT,
  );
}

async function remembered(path: string): Promise<Suite[] | undefined> {
  try {
    const suites: Suite[] = JSON.parse(readFileSync(path, 'utf8'));
    for (const suite of suites) if (!(await hasDownload(suite.sha256))) return undefined;
    return suites;
  } catch {
    return undefined;
  }
}

/** With `fresh`, the mirror is asked whatever was remembered. The lists are in the cache afterwards. */
export async function suitesFor(release: number, fresh: boolean): Promise<Suite[]> {
  const codename = CODENAMES[release];
  if (!codename) throw new BadInput(`nettap does not know Debian ${release}.`, 'Set the board\'s "debian".');
  const choices = candidates();
  const path = cachePath(
    'apt',
    sha256(JSON.stringify([codename, choices, snapshotSite(), process.env.NETTAP_DEBIAN_KEYRING])),
  );
  const earlier = fresh ? undefined : await remembered(path);
  if (earlier && Math.abs(Date.now() - statSync(path).mtimeMs) < DAY_MS) return earlier;
  try {
    const suites = await step(`Update the package lists of Debian ${release}`, () =>
      firstServing(choices, codename),
    );
    replaceFile(path, JSON.stringify(suites));
    return suites;
  } catch (error) {
    if (!earlier || !(error instanceof Failure)) throw error;
    note(`Warning: using older package lists. ${error.message}`);
    return earlier;
  }
}
