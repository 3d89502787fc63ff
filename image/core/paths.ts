import { readFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { homedir } from 'node:os';
import { dirname, join, resolve } from 'node:path';

/** A path inside nettap itself, wherever it is checked out or installed. */
export function ownPath(...parts: string[]): string {
  return join(import.meta.dirname, '..', '..', ...parts);
}

interface OwnPackage {
  version: string;
  files: string[];
  exports: Record<string, { 'nettap-source'?: string } | undefined>;
  devDependencies: Record<string, string>;
}

export function ownPackage(): OwnPackage {
  return JSON.parse(readFileSync(ownPath('package.json'), 'utf8'));
}

export const ownVersion = (): string => ownPackage().version;

/** A path inside an npm package that nettap depends on. */
export function packagePath(name: string, ...parts: string[]): string {
  // esbuild's program is a dependency of esbuild, and may lie where only that finds it.
  const from = name.startsWith('@esbuild/') ? packagePath('esbuild', 'package.json') : import.meta.url;
  return join(dirname(createRequire(from).resolve(`${name}/package.json`)), ...parts);
}

export function packageVersion(name: string): string {
  return JSON.parse(readFileSync(packagePath(name, 'package.json'), 'utf8')).version;
}

export function cachePath(...parts: string[]): string {
  const { NETTAP_CACHE, XDG_CACHE_HOME } = process.env;
  return resolve(NETTAP_CACHE || join(XDG_CACHE_HOME || join(homedir(), '.cache'), 'nettap'), ...parts);
}
