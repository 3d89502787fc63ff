import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { list } from 'tar/list';
import { MEMBERS } from '../../../overlay/formats/bundle.ts';
import { DEFAULT_VERSION } from '../../../overlay/formats/version.ts';

/** Whether the bundle in an output folder is signed, or has a version and so may be about to be. */
export function holdsRelease(directory: string): boolean {
  const file = join(directory, 'update.tar');
  if (!existsSync(file)) return false;
  let [signed, manifest] = [false, ''];
  list({
    file,
    sync: true,
    onReadEntry(entry): void {
      signed ||= entry.path === MEMBERS.signatures && entry.size > 0;
      if (entry.path !== MEMBERS.manifest) return;
      entry.on('data', (text) => {
        manifest += text;
      });
    },
  });
  return signed || (/"version": *"([^"]*)"/.exec(manifest)?.[1] ?? DEFAULT_VERSION) !== DEFAULT_VERSION;
}
