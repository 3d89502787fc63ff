import { writeFile } from 'node:fs/promises';
import { Replacement } from './replacement.ts';

export { PARTIAL } from './replacement.ts';

export function messageOf(error: unknown): string {
  return error instanceof Error ? error.message : String(error);
}

/** After a crash or a power cut, the file is the old one or the new one. */
export async function writeWhole(path: string, pieces: Iterable<Buffer | string>): Promise<void> {
  using file = new Replacement(path, { onlyWriter: true });
  await writeFile(file.partial, pieces, { mode: 0o600 });
  await file.commit();
}
