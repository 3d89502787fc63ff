import { lstatSync, mkdirSync, readdirSync, statSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { Replacement } from '../../apps/lib/replacement.ts';

/** Readers see the old content or the new, never a part. A function gets the path to write to. */
export function replaceFile(path: string, content: string | Buffer | ((temporary: string) => void)): void {
  mkdirSync(dirname(path), { recursive: true });
  using file = new Replacement(path);
  if (typeof content === 'function') content(file.partial);
  else writeFileSync(file.partial, content);
  file.commitSync();
}

/** The path and, if it is a folder, all that lies below it. */
export function withContents(path: string): string[] {
  if (!lstatSync(path, { throwIfNoEntry: false })?.isDirectory()) return [path];
  return [path, ...readdirSync(path).flatMap((name) => withContents(join(path, name)))];
}

/** Differs after any write to the file: unlike mtime, ctime cannot be set back. */
export function stampOf(path: string): string {
  try {
    const { size, ino, ctimeNs } = statSync(path, { bigint: true });
    return `${size}:${ino}:${ctimeNs}`;
  } catch {
    return 'absent';
  }
}
