/** How the bundler finds nettap's own modules, and what it does with imports that an appliance cannot have. */
import { readFileSync } from 'node:fs';
import { isBuiltin } from 'node:module';
import { dirname, relative, resolve } from 'node:path';
import type { OnResolveResult, Plugin } from 'esbuild';
import { decodeText } from '../../../apps/lib/config/decode.ts';
import { ownPackage, ownPath } from '../../core/paths.ts';

/** Modules in a namespace escape the project's tsconfig.json, which must not change nettap's code. */
export const OWN = 'nettap';
export const NO_ADDON = 'it is a native addon, and an application must be one JavaScript file';

const OWN_FOLDERS = /^(apps|image|overlay|boards)\//;

function ownModule(path: string): OnResolveResult | undefined {
  const inNettap = relative(ownPath(), path);
  return OWN_FOLDERS.test(inNettap) ? { namespace: OWN, path: inNettap } : undefined;
}

/** Why an import cannot work on the appliance, if it cannot. */
function objection(path: string): string | undefined {
  if (path.endsWith('.node')) return NO_ADDON;
  if (path.startsWith('node:') && !isBuiltin(path)) return "the appliance's Node has no such module";
  if (/^(https?|npm|jsr|bun):/.test(path)) return 'only files and installed packages can be bundled';
  if (path.startsWith('nettap/lib/')) return 'nettap has no such library module';
  if (/^nettap(\/|$)/.test(path)) return 'it is for the build host; applications import "nettap/app"';
  return undefined;
}

/** `nettap/...` is the nettap that builds, whether or not the project has its own copy installed. */
export function applianceImports(entry: string): Plugin {
  const { exports } = ownPackage();
  return {
    name: 'appliance-imports',
    setup(bundler): void {
      bundler.onResolve({ filter: /^the-application$/ }, () => ownModule(entry) ?? { path: entry });
      bundler.onResolve(
        { filter: /^[./].*\.(ts|json)$|\/(entry|import-meta)\.js$/ },
        ({ path, resolveDir }) => ownModule(resolve(resolveDir, path)),
      );
      bundler.onLoad({ filter: /./, namespace: OWN }, ({ path }) => {
        const file = ownPath(path);
        const loader = path.endsWith('.json') ? 'json' : 'ts';
        return { contents: readFileSync(file), loader, resolveDir: dirname(file) };
      });
      bundler.onResolve({ filter: /^nettap(\/|$)|^\w+:|\.node$/ }, ({ path, kind }) => {
        const source = exports[path.replace(/^nettap/, '.').replace(/\.[jt]s$/, '')]?.['nettap-source'];
        if (source?.startsWith('./apps/')) return ownModule(ownPath(source));
        // A package may try these and do without. The trial of packages shows whether it does.
        if (kind !== 'import-statement' && path.startsWith('node:')) return { external: true };
        if (kind !== 'import-statement' && path.endsWith('.node')) return undefined;
        const reason = objection(path);
        return reason
          ? { errors: [{ text: `"${path}" cannot work on the appliance: ${reason}.` }] }
          : undefined;
      });
      bundler.onLoad({ filter: /\.node$/ }, () => {
        const error = `Object.assign(new Error(${JSON.stringify(NO_ADDON)}), { code: 'MODULE_NOT_FOUND' })`;
        return { contents: `module.exports = {}; throw ${error};`, loader: 'js' };
      });
    },
  };
}

/** esbuild reads UTF-8 only, and Windows tools also save UTF-16. */
export const decodedSources: Plugin = {
  name: 'decoded-sources',
  setup(bundler): void {
    bundler.onLoad({ filter: /\.ts$/, namespace: 'file' }, ({ path }) => {
      const bytes = readFileSync(path);
      return bytes.subarray(0, 4).includes(0)
        ? { contents: decodeText(bytes, path), loader: 'ts' }
        : undefined;
    });
  },
};

/** Leaves to run time what a package asks for and may not need. Each of `optional` is a file, a line feed and a name. */
export function leftOut(optional: Set<string>): Plugin {
  return {
    name: 'left-out',
    setup(bundler): void {
      bundler.onResolve({ filter: /./ }, ({ importer, path, kind }) =>
        kind !== 'import-statement' && optional.has(`${importer}\n${path}`) ? { external: true } : undefined,
      );
    },
  };
}
