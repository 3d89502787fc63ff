// Removes the types from nettap's sources. Run as a program, it does so ahead of time for a package.
import { hash } from 'node:crypto';
import { existsSync, globSync, mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { stripTypeScriptTypes } from 'node:module';
import { join } from 'node:path';

const root = join(import.meta.dirname, '..');
const prepared = join(root, 'dist/stripped');
const preparedPath = (source) => join(prepared, hash('sha256', source).slice(0, 32));

/** Node marks the function as experimental with a warning, which tells a user nothing. */
function stripQuietly(source) {
  const { emitWarning } = process;
  process.emitWarning = () => {};
  try {
    return stripTypeScriptTypes(source);
  } finally {
    process.emitWarning = emitWarning;
  }
}

export function withoutTypes(source) {
  const path = preparedPath(source);
  return existsSync(path) ? readFileSync(path, 'utf8') : stripQuietly(source);
}

if (import.meta.main) {
  mkdirSync(prepared, { recursive: true });
  for (const file of globSync(['build.ts', '{image,overlay,apps}/**/*.ts'], { cwd: root })) {
    const source = readFileSync(join(root, file), 'utf8');
    writeFileSync(preparedPath(source), stripQuietly(source));
  }
}
