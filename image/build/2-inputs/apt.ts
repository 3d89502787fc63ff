/** Debian packages through the host's apt configuration, without root. */
import { existsSync } from 'node:fs';
import { mkdir, readdir, rm } from 'node:fs/promises';
import { join } from 'node:path';
import { Failure } from '../../core/errors.ts';
import { stampOf } from '../../core/files.ts';
import { hashSources } from '../../core/hash.ts';
import { cachePath } from '../../core/paths.ts';
import { step } from '../../core/progress.ts';
import { cached, scratchDirectory } from '../support/cache/cache.ts';
import { hasDownload, keepDownload } from './downloads.ts';
import type { Input } from './input.ts';

const HOST_LISTS = '/var/lib/apt/lists';
const ownLists = (): string => cachePath('apt', 'lists');
let refreshed: Promise<void> | undefined;

/** The host's package lists serve until they prove empty or stale. Then ours do, which need no root to update. */
const currentLists = (): string => (refreshed ? ownLists() : HOST_LISTS);

async function apt(
  program: string,
  args: string[],
  cwd?: string,
): Promise<{ stdout: string; problem?: string }> {
  const { execa } = await import('execa');
  const lists = currentLists();
  const indexes = cachePath('apt', lists === HOST_LISTS ? 'host-indexes' : 'indexes');
  await mkdir(indexes, { recursive: true });
  const settings = {
    'Dir::State::Lists': lists,
    'Dir::State::status': '/dev/null',
    'Dir::Cache': indexes,
    'Dir::Cache::pkgcache': 'packages.bin',
    'APT::Architecture': 'amd64',
    'APT::Sandbox::User': 'root',
    'Acquire::Languages': 'none',
  };
  const options = Object.entries(settings).flatMap(([name, value]) => ['-o', `${name}=${value}`]);
  const result = await execa(program, [...options, ...args], {
    cwd,
    env: { LC_ALL: 'C' },
    stdin: 'ignore',
    reject: false,
  });
  if (result.code === 'ENOENT') {
    throw new Failure(
      `Debian packages come through ${program}, which this machine lacks.`,
      'Build on Debian, or from saved inputs with --inputs.',
    );
  }
  return { stdout: result.stdout, problem: result.failed ? result.stderr : undefined };
}

/** Updates our own package lists, once per process. */
export function refreshLists(): Promise<void> {
  refreshed ??= step('Update the Debian package lists', async () => {
    await mkdir(join(ownLists(), 'partial'), { recursive: true });
    // A source that fails may not be one that matters. A package that is then missing is reported.
    await apt('apt-get', ['-qq', 'update']);
  });
  return refreshed;
}

/** Reads apt-cache's paragraphs, in the format of deb-control(5). */
export function parsePackages(text: string): Input[] {
  return text.split('\n\n').flatMap((paragraph): Input[] => {
    const field = (name: string): string => new RegExp(`^${name}: *(.*)$`, 'm').exec(paragraph)?.[1] ?? '';
    const [name, version, sha256] = ['Package', 'Version', 'SHA256'].map(field);
    if (!name || !version || !/^[0-9a-f]{64}$/.test(sha256)) return [];
    const needed = `${field('Pre-Depends')},${field('Depends')}`
      .split(',')
      .map((choice) => choice.trim().split(/[ :(|]/)[0]);
    // Only libraries and kernels go into an image. gcc-N-base holds the licence of GCC's libraries.
    const depends = needed.filter((other) => /^(lib|zlib|linux-image-|gcc-\d+-base)/.test(other));
    return [{ kind: 'debian', name, version, sha256, depends }];
  });
}

async function show(names: string[]): Promise<Input[]> {
  const inputs = { names, lists: stampOf(currentLists()), code: hashSources(import.meta.filename) };
  const title = `Look up ${names.length > 3 ? `${names.length} Debian packages` : names.join(', ')}`;
  const entry = await cached({ step: 'apt', title, inputs }, async () =>
    parsePackages((await apt('apt-cache', ['show', '--no-all-versions', ...names])).stdout),
  );
  return entry.value;
}

/** The versions that apt would install. Names that it does not know are left out. */
export async function lookUp(names: string[]): Promise<Input[]> {
  await refreshed;
  const found = existsSync(HOST_LISTS) || refreshed ? await show(names) : [];
  if (names.every((name) => found.some((candidate) => candidate.name === name))) return found;
  await refreshLists();
  return show(names);
}

/** Brings a package into the cache. Returns apt's complaint when the mirrors no longer have it. */
export async function downloadPackage({ name, version, sha256 }: Input): Promise<string | undefined> {
  if (await hasDownload(sha256)) return undefined;
  const scratch = await scratchDirectory();
  const get = async (): Promise<string | undefined> =>
    (await apt('apt-get', ['-qq', 'download', `${name}=${version}`], scratch)).problem;
  try {
    return await step(`Download ${name} ${version}`, async () => {
      const problem = (await get()) && (await refreshLists().then(get));
      if (problem) return problem.trim().split('\n').at(-1);
      const actual = await keepDownload(join(scratch, (await readdir(scratch))[0]), sha256);
      return actual === sha256 ? undefined : `the mirror's copy has the SHA-256 ${actual}, not ${sha256}`;
    });
  } finally {
    await rm(scratch, { recursive: true, force: true });
  }
}
