/** One-file bundles of applications and of the appliance's own programs. */
import { readFileSync } from 'node:fs';
import { isBuiltin } from 'node:module';
import { dirname, resolve } from 'node:path';
import { pathToFileURL } from 'node:url';
import { type BuildFailure, type BuildOptions, build, type Message, type Plugin } from 'esbuild';
import { decodeText } from '../../../apps/lib/config/decode.ts';
import { BadInput } from '../../core/errors.ts';
import { ownPackage, ownPath, packagePath } from '../../core/paths.ts';
import { unlessUnchanged } from '../support/cache/receipt.ts';

export interface Bundle {
  code: string;
  /** The absolute paths of the files that went in. */
  sources: string[];
}

/** `nettap/...` is the nettap that builds, whether or not the project has its own copy installed. */
function ownModule(specifier: string): string | undefined {
  const source = ownPackage().exports[specifier.replace(/^nettap/, '.')]?.['nettap-source'];
  return source?.startsWith('./apps/') ? ownPath(source) : undefined;
}

/** Why an import cannot work on the appliance, if it cannot. */
function objection(path: string): string | undefined {
  if (path.endsWith('.node')) return 'it is a native addon, and an application must be one JavaScript file';
  if (path.startsWith('node:') && !isBuiltin(path)) return "the appliance's Node has no such module";
  if (/^(https?|npm|jsr|bun):/.test(path)) return 'only files and installed packages can be bundled';
  if (path.startsWith('nettap/lib/')) return 'nettap has no such library module';
  if (/^nettap(\/|$)/.test(path)) return 'it is for the build host; applications import "nettap/app"';
  return undefined;
}

const applianceImports: Plugin = {
  name: 'appliance-imports',
  setup(bundler): void {
    bundler.onResolve({ filter: /^nettap(\/|$)|^\w+:|\.node$/ }, ({ path }) => {
      const own = ownModule(path);
      if (own) return { path: own };
      const reason = objection(path);
      return reason ? { errors: [{ text: `"${path}" cannot work on the appliance: ${reason}` }] } : undefined;
    });
  },
};

/** esbuild reads UTF-8 only, and Windows tools also save UTF-16. */
function decodedSources(folder: string): Plugin {
  const within = new RegExp(
    `^${folder.replace(/[^\w/]/g, (mark) => (mark < '\x7f' ? `\\${mark}` : mark))}/.*\\.ts$`,
  );
  return {
    name: 'decoded-sources',
    setup(bundler): void {
      bundler.onLoad({ filter: within }, ({ path }) => {
        const bytes = readFileSync(path);
        return bytes.subarray(0, 4).includes(0)
          ? { contents: decodeText(bytes, path), loader: 'ts' }
          : undefined;
      });
    },
  };
}

function describe({ text, location }: Message): string {
  const defaultless = /^No matching export in "(.*)" for import "default"/.exec(text)?.[1];
  if (defaultless)
    return `${defaultless} has no default export. An application is \`export default defineApp(...)\`.`;
  if (!location) return text;
  return `${location.file}:${location.line}:${location.column + 1}: ${text}\n    ${location.lineText.slice(0, 200)}`;
}

async function bundle(options: BuildOptions, plugins: Plugin[] = []): Promise<Bundle> {
  try {
    const { outputFiles, metafile } = await build({
      ...options,
      absWorkingDir: process.cwd(),
      bundle: true,
      platform: 'node',
      target: 'node24',
      format: 'cjs',
      write: false,
      metafile: true,
      // Unminified output names each source by its path, which would differ from checkout to checkout.
      minifyWhitespace: !options.sourcemap,
      minifyIdentifiers: false,
      tsconfigRaw: {},
      logLevel: 'silent',
      logOverride: {
        'unsupported-dynamic-import': 'error',
        'unsupported-require-call': 'error',
        'require-resolve-not-external': 'error',
        'import-is-undefined': 'error',
      },
      plugins: [applianceImports, ...plugins],
    });
    const inputs = Object.keys(metafile.inputs);
    return { code: withoutPaths(outputFiles[0].text, inputs), sources: inputs.map((path) => resolve(path)) };
  } catch (error) {
    const { errors } = error as BuildFailure;
    if (!errors) throw error;
    throw new BadInput(`The application cannot be bundled.\n${errors.slice(0, 10).map(describe).join('\n')}`);
  }
}

/** esbuild labels the wrapper of each CommonJS or lazy module with its path, for profilers. */
function withoutPaths(code: string, inputs: string[]): string {
  const paths = new Set(inputs);
  return code.replace(/\(\{(\s*(?:async\s*)?)("(?:[^"\\]|\\[\s\S])*")\(/g, (whole, prefix, label) =>
    paths.has(JSON.parse(label.replaceAll('\\\n', ''))) ? `({${prefix}module(` : whole,
  );
}

/** A program for the appliance, such as the supervisor, as CommonJS. */
export function bundleProgram(entry: string): Promise<Bundle> {
  return unlessUnchanged(['program', entry], async () => {
    const result = await bundle({ entryPoints: [entry] });
    const bundler = [import.meta.filename, packagePath('@esbuild/linux-x64', 'bin/esbuild')];
    return { result, complete: true, read: [...result.sources, ...bundler], written: [] };
  });
}

/** An application with the code that starts it, as CommonJS. */
export function bundleApplication(entry: string, options: BuildOptions = {}): Promise<Bundle> {
  const alias = { 'the-application': entry };
  const entryPoints = [ownPath('image/build/3-compile/entry.js')];
  return bundle({ entryPoints, alias, ...options }, [decodedSources(dirname(entry))]);
}

/** For a bundle that runs on this host: its stack traces name the source files. */
export function withSourceMap(): BuildOptions {
  return { sourcemap: 'inline', sourcesContent: false, sourceRoot: pathToFileURL(`${process.cwd()}/`).href };
}
