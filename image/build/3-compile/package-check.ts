/** Finds at build time the packages that cannot work from one file. */
import { mkdirSync, writeFileSync } from 'node:fs';
import { SourceMap } from 'node:module';
import { join } from 'node:path';
import { BadInput } from '../../core/errors.ts';
import { sha256 } from '../../core/hash.ts';
import { scratchFolder } from '../../core/scratch.ts';
import { cached } from '../support/cache/cache.ts';
import { type Bundle, bundleApplication } from './bundle.ts';
import { NO_ADDON } from './bundle-plugins.ts';

const TRIAL_LIMIT_MS = 60_000;
const MOST_SHOWN = 5;
const OWN_PLACE = /(?<![\w."'])(__dirname|__filename|importMetaUrl)\b/g;
const MISSING =
  /ENOENT|MODULE_NOT_FOUND|ERR_UNKNOWN_BUILTIN_MODULE|Cannot find|Could not locate|native|prebuil/i;

/** Loads a bundle, and says why it cannot. Whatever it has started is not waited for. */
const LOADER = `try { require(process.argv[1]); } catch (e) { console.error(e?.code ?? '', e?.message ?? e); process.exit(1); }
process.exit(0);`;

/** The places in the sources that ask where their own file lies. */
function ownPlaceUses({ code, sourceMap }: Bundle): string[] {
  const uses = code
    .split('\n')
    .flatMap((text, line) => [...text.matchAll(OWN_PLACE)].map(({ index }) => [line, index]));
  if (uses.length === 0) return [];
  const map = new SourceMap(JSON.parse(sourceMap));
  return uses
    .map(([line, column]) => map.findEntry(line, column))
    .flatMap((entry) =>
      'originalSource' in entry ? [`${entry.originalSource}:${entry.originalLine + 1}`] : [],
    )
    .filter((place) => !place.startsWith('nettap/'));
}

/** Loads one package, bundled alone, in the appliance's Node. It may read nothing but its own empty folder. */
async function failureOf(file: string, nodePaths: string[]): Promise<string | null> {
  const { execa } = await import('execa');
  using scratch = scratchFolder('package');
  // Deep, so that a look into a parent folder finds nothing, as on the appliance, and is not merely refused.
  const folder = join(scratch.path, '_/_/_/_');
  mkdirSync(folder, { recursive: true });
  writeFileSync(join(folder, 'app.cjs'), (await bundleApplication(file, { nodePaths, asModule: true })).code);
  const args = [
    '--permission',
    `--allow-fs-read=${scratch.path}`,
    '--no-warnings',
    '-e',
    LOADER,
    join(folder, 'app.cjs'),
  ];
  const options = { cwd: folder, env: {}, extendEnv: false, timeout: TRIAL_LIMIT_MS, reject: false };
  const { failed, stderr } = await execa(process.execPath, args, { ...options, stdin: 'ignore' });
  // What it reads elsewhere, such as in /proc or an overlay, may well be there on the appliance.
  if (!failed || /ERR_ACCESS_DENIED|has been restricted/.test(stderr)) return null;
  return (
    stderr
      .replaceAll(scratch.path, '.')
      .replace(/(\/_)+\//g, '/')
      .trim()
      .split('\n')[0]
      .slice(0, 300) || 'it did not end'
  );
}

function listed(places: string[]): string {
  const distinct = [...new Set(places)];
  const more = distinct.length > MOST_SHOWN ? `, and ${distinct.length - MOST_SHOWN} more` : '';
  return distinct.slice(0, MOST_SHOWN).join(', ') + more;
}

/** Throws for a package that would stop the application at its start. Returns what may fail later. */
export async function checkPackages(bundle: Bundle, nodePaths: string[] = []): Promise<string[]> {
  const doubts: string[] = [];
  const modules = bundle.code.split(/^(?=\/\/ )/m);
  // The application's own modules change all the time, and have no part in the trial.
  const packages = sha256(modules.filter((text) => /^\/\/ (node_modules|\.\.)\//.test(text)).join(''));
  for (const [file, name] of Object.entries(bundle.imported)) {
    const key = {
      step: 'trial',
      title: `Load ${name}`,
      module: import.meta.filename,
      inputs: { file, packages },
    };
    const { value: failure } = await cached(key, () => failureOf(file, nodePaths));
    if (failure === null) continue;
    const problem = `"${name}" does not load when it is bundled into one file: ${failure}`;
    const hint = 'Use a package that needs no addon and no file of its own, or put its data into an overlay.';
    if (MISSING.test(failure)) throw new BadInput(problem, hint);
    doubts.push(problem);
  }
  const addons = JSON.parse(bundle.sourceMap).sources.filter((name: string) => name.endsWith('.node'));
  const kinds: [string[], string][] = [
    [addons, `This is left out, since ${NO_ADDON}`],
    [
      ownPlaceUses(bundle),
      'This code uses __dirname or import.meta, and no file lies beside it on the appliance',
    ],
    [
      bundle.doubts,
      'This code loads modules that are not installed, or by computed names, and the bundle lacks them',
    ],
  ];
  return [
    ...doubts,
    ...kinds.flatMap(([places, text]) => (places.length > 0 ? [`${text}: ${listed(places)}.`] : [])),
  ];
}
