/** One-file bundles of applications and of the appliance's own programs. */
import { dirname, relative, resolve } from 'node:path';
import { pathToFileURL } from 'node:url';
import { type BuildFailure, type BuildOptions, type BuildResult, build, type Message } from 'esbuild';
import { BadInput } from '../../core/errors.ts';
import { ownPath } from '../../core/paths.ts';
import { packageOf } from '../2-inputs/npm.ts';
import { applianceImports, decodedSources, leftOut, OWN } from './bundle-plugins.ts';

export interface Bundle {
  code: string;
  /** Its sources are named as in `code`: from the application's folder, "node_modules/" or "nettap/". */
  sourceMap: string;
  /** The absolute paths of the files that went in. */
  sources: string[];
  /** The files that the project's own code imports by a package's name, with that name. */
  imported: Record<string, string>;
  /** Where packages load modules that are not installed, or whose names only running them would tell. */
  doubts: string[];
}

export interface BundleOptions {
  nodePaths?: string[];
  /** The bundle is for this host, so its stack traces name the source files in full. */
  forHost?: boolean;
  /** It exports the application, and does not start it. */
  asModule?: boolean;
}

const UNBUNDLED = [
  'unsupported-dynamic-import',
  'unsupported-require-call',
  'require-resolve-not-external',
  'import-is-undefined',
];
const OPTIONS = {
  bundle: true,
  platform: 'node',
  target: 'node24',
  format: 'cjs',
  write: false,
  metafile: true,
  outfile: 'bundle.js',
  sourcesContent: false,
  logLevel: 'silent',
  logOverride: Object.fromEntries(UNBUNDLED.map((id) => [id, 'warning' as const])),
  define: {
    'import.meta.url': 'importMetaUrl',
    'import.meta.filename': '__filename',
    'import.meta.dirname': '__dirname',
  },
} satisfies BuildOptions;

type Varying = 'entryPoints' | 'plugins' | 'nodePaths' | 'sourcemap' | 'tsconfigRaw';

const isOwn = (input: string): boolean => input.startsWith(`${OWN}:`);
const pathOf = (input: string): string =>
  isOwn(input) ? ownPath(input.slice(OWN.length + 1)) : resolve(input);
const inPackage = (input: string): boolean => packageOf(pathOf(input)) !== undefined;

/** A name for a source that is the same in every checkout, and with every package manager. */
function portableName(input: string, folder: string): string {
  if (isOwn(input)) return input.replace(':', '/');
  const path = pathOf(input);
  return inPackage(input) ? path.slice(path.lastIndexOf('/node_modules/') + 1) : relative(folder, path);
}

function describe({ text, location }: Message): string {
  const defaultless = /^No matching export in "(.*)" for import "default"/.exec(text)?.[1];
  if (defaultless && location?.file.endsWith('entry.js'))
    return `${defaultless} has no default export. An application is \`export default defineApp(...)\`.`;
  if (!location) return text;
  return `${location.file}:${location.line}:${location.column + 1}: ${text}\n    ${location.lineText.slice(0, 200)}`;
}

function refuse(errors: Message[]): never {
  throw new BadInput(`The application cannot be bundled.\n${errors.slice(0, 10).map(describe).join('\n')}`);
}

/** esbuild names each module by its path, in a comment and in its wrapper. No line moves, so the map holds. */
function renamed(code: string, names: Map<string, string>): string {
  const label = /^(\/\/ )(.+)$|^( {2}(?:async )?)("(?:[^"\\\n]|\\.)*")(?=\()/gm;
  return code.replace(label, (whole, comment, path, indent, quoted) => {
    const name = names.get(comment ? path : JSON.parse(quoted.replaceAll('\\x', '\\u00')));
    return name === undefined ? whole : comment ? comment + name : indent + JSON.stringify(name);
  });
}

/** The line of a wrapper's label is all mapped to column 0, so that the label's length leaves no trace. */
function portableMappings(mappings: string, code: string): string {
  const lines = code.split('\n');
  const column = /(?<=^|,)[g-z\d+/]*[A-Za-f]/g;
  return mappings
    .split(';')
    .map((segments, line) =>
      /^ {2}(async )?".*"\(/.test(lines[line]) ? segments.replace(column, 'A') : segments,
    )
    .join(';');
}

type Options = Pick<BuildOptions, Varying>;
type Result = BuildResult<typeof OPTIONS>;

/** A package may require what is not installed, and do without: `absent` is where, found by a first try. */
async function run(options: Options, absent: Message[] = []): Promise<Result> {
  const nameIn = ({ text }: Message): string | undefined => /^Could not resolve "(.*)"$/.exec(text)?.[1];
  const optional = new Set(absent.map((error) => `${pathOf(error.location?.file ?? '')}\n${nameIn(error)}`));
  const plugins = [...(absent.length > 0 ? [leftOut(optional)] : []), ...(options.plugins ?? [])];
  const inject = [ownPath('image/build/3-compile/import-meta.js')];
  try {
    const result = await build({ ...OPTIONS, ...options, plugins, inject, absWorkingDir: process.cwd() });
    return {
      ...result,
      warnings: [...result.warnings, ...absent.map((error) => ({ ...error, id: UNBUNDLED[0] }))],
    };
  } catch (error) {
    const { errors } = error as BuildFailure;
    if (!errors) throw error;
    const excusable = errors.every((each) => nameIn(each) && inPackage(each.location?.file ?? ''));
    return excusable && absent.length === 0 ? run(options, errors) : refuse(errors);
  }
}

async function bundle(options: Options, folder: string, forHost: boolean = false): Promise<Bundle> {
  const { outputFiles, metafile, warnings } = await run(options);
  const unbundled = warnings.filter(({ id }) => UNBUNDLED.includes(id) || id === 'empty-import-meta');
  const ownMistakes = unbundled.filter(({ location }) => !inPackage(location?.file ?? ''));
  if (ownMistakes.length > 0) refuse(ownMistakes);

  const inputs = Object.keys(metafile.inputs);
  const nameOf = (input: string): string =>
    forHost ? pathToFileURL(pathOf(input)).href : portableName(input, folder);
  const output = (ending: string): string | undefined =>
    outputFiles.find(({ path }) => path.endsWith(ending))?.text;
  const { sources = [], mappings = '' } = JSON.parse(output('.map') ?? '{}');
  const code = renamed(output('.js') as string, new Map(inputs.map((input) => [input, nameOf(input)])));
  const sourceMap = JSON.stringify({
    version: 3,
    sources: sources.map(decodeURIComponent).map(nameOf),
    names: [],
    mappings: portableMappings(mappings, code),
  });
  const inlineMap = `//# sourceMappingURL=data:application/json;base64,${Buffer.from(sourceMap).toString('base64')}\n`;
  const imported = inputs
    .filter((input) => !isOwn(input) && !inPackage(input))
    .flatMap((input) => metafile.inputs[input].imports)
    .filter(
      ({ kind, external, original = '.', path }) =>
        kind === 'import-statement' && !external && !isOwn(path) && !/^[./]/.test(original),
    );
  return {
    code: forHost ? code + inlineMap : code,
    sourceMap,
    sources: inputs.map(pathOf),
    imported: Object.fromEntries(imported.map(({ path, original }) => [pathOf(path), original as string])),
    doubts: unbundled
      .filter(({ id }) => id !== 'import-is-undefined')
      .map(({ location }) => `${nameOf(location?.file ?? '')}:${location?.line}`),
  };
}

/** A program for the appliance, such as the supervisor, as CommonJS. */
export function bundleProgram(entry: string): Promise<Bundle> {
  return bundle({ entryPoints: [entry], tsconfigRaw: {} }, ownPath());
}

/** An application with the code that starts it, as CommonJS. */
export function bundleApplication(
  entry: string,
  { nodePaths, forHost, asModule }: BundleOptions = {},
): Promise<Bundle> {
  const entryPoints = [asModule ? entry : ownPath('image/build/3-compile/entry.js')];
  const plugins = [applianceImports(entry), decodedSources];
  return bundle({ entryPoints, nodePaths, plugins, sourcemap: 'external' }, dirname(entry), forHost);
}
