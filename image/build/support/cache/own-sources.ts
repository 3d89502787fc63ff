/** Hashes nettap's own files together with all that they import or include. */
import { readdirSync, readFileSync, statSync } from 'node:fs';
import { dirname, extname, join } from 'node:path';
import { sha256 } from '../../../core/hash.ts';
import { OWN_ROOT, ownReads, PACKAGE, packageVersion, withUnixLineEnds } from '../../../core/paths.ts';

interface Source {
  /** A hash, a package's version, or "absent" for a look-up that failed. */
  state: string;
  uses: string[];
}

const IMPORT = /^(?:import|export) (?!type )(?:[^;']* from )?'([^']+)'|await import\('([^']+)'\)/gm;
const INCLUDE = /^\s*#\s*include\s*"([^"]+)"/gm;
const PACKAGE_NAME = /^(@[^/]+\/)?[^/]+/;

/** Each is read once, as the code that runs was. */
const known = new Map<string, Source>();

function usedBy(path: string, text: string): string[] {
  if (/^\.[chS]$/.test(extname(path)))
    return [...text.matchAll(INCLUDE)].map(([, name]) => join(dirname(path), name));
  if (extname(path) !== '.ts') return [];
  return [...text.matchAll(IMPORT)]
    .map(([, eager, lazy]) => eager ?? lazy)
    .filter((name) => !name.startsWith('node:'))
    .map((name) =>
      name.startsWith('.') ? join(dirname(path), name) : PACKAGE + PACKAGE_NAME.exec(name)?.[0],
    );
}

function read(path: string): Source {
  if (path.startsWith(PACKAGE))
    return { state: ownReads.exit(() => packageVersion(path.slice(PACKAGE.length))), uses: [] };
  const place = join(OWN_ROOT, path);
  const status = statSync(place, { throwIfNoEntry: false });
  if (!status) return { state: 'absent', uses: [] };
  if (status.isDirectory())
    return { state: 'folder', uses: readdirSync(place).map((name) => join(path, name)) };
  const text = withUnixLineEnds(readFileSync(place, 'latin1'));
  return { state: sha256(text), uses: usedBy(path, text) };
}

/** `paths` start at nettap's folder. */
export function hashOwn(paths: Iterable<string>): string {
  const reached = new Set(paths);
  for (const path of reached) {
    const source = known.get(path) ?? read(path);
    known.set(path, source);
    for (const used of source.uses) reached.add(used);
  }
  return sha256(JSON.stringify([...reached].sort().map((path) => [path, known.get(path)?.state])));
}
