import { AsyncLocalStorage } from 'node:async_hooks';
import { existsSync, readFileSync, realpathSync } from 'node:fs';
import { createRequire } from 'node:module';
import { homedir } from 'node:os';
import { join, resolve } from 'node:path';
import { Failure } from './errors.ts';

export const OWN_ROOT = join(import.meta.dirname, '..', '..');

/** A cached step hears through this of each of nettap's files and packages that it asks for. */
export const ownReads = new AsyncLocalStorage<(path: string) => void>();

/** A path inside nettap itself, wherever it is checked out or installed. */
export function ownPath(...parts: string[]): string {
  if (parts.length > 0) ownReads.getStore()?.(join(...parts));
  return join(OWN_ROOT, ...parts);
}

export const withUnixLineEnds = (text: string): string => text.replaceAll('\r\n', '\n');

/** One of nettap's text files, whatever line ends its checkout has. */
export function ownText(path: string): string {
  return withUnixLineEnds(readFileSync(ownPath(path), 'utf8'));
}

interface OwnPackage {
  version: string;
  files: string[];
  exports: Record<string, { 'nettap-source'?: string } | undefined>;
  devDependencies: Record<string, string>;
}

export function ownPackage(): OwnPackage {
  return JSON.parse(ownText('package.json'));
}

export const ownVersion = (): string => ownPackage().version;

/** Tells a package from a file in `ownReads`. */
export const PACKAGE = 'npm:';

/** A path inside an npm package that nettap depends on. */
export function packagePath(name: string, ...parts: string[]): string {
  ownReads.getStore()?.(`${PACKAGE}${name}`);
  // esbuild's program is a dependency of esbuild, and may lie where only that finds it.
  const from = name.startsWith('@esbuild/') ? packagePath('esbuild', 'package.json') : import.meta.url;
  const folders = createRequire(from).resolve.paths(name) ?? [];
  const folder = folders.map((modules) => join(modules, name)).find(existsSync);
  if (!folder) throw new Failure(`The npm package ${name} is not installed.`, 'Run npm install.');
  return join(realpathSync(folder), ...parts);
}

export function packageVersion(name: string): string {
  return JSON.parse(readFileSync(packagePath(name, 'package.json'), 'utf8')).version;
}

export function cachePath(...parts: string[]): string {
  const { NETTAP_CACHE, XDG_CACHE_HOME } = process.env;
  return resolve(NETTAP_CACHE || join(XDG_CACHE_HOME || join(homedir(), '.cache'), 'nettap'), ...parts);
}
