import { mkdirSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { temporaryDirectory } from '../cli.ts';

/** Writes files by their paths, and returns the folder. `{ link }` makes a link, and any other object JSON. */
export function writeFiles(files, folder = temporaryDirectory()) {
  for (const [name, content] of Object.entries(files)) {
    const path = join(folder, name);
    mkdirSync(dirname(path), { recursive: true });
    if (typeof content.link === 'string') {
      rmSync(path, { force: true });
      symlinkSync(content.link, path);
    } else
      writeFileSync(
        path,
        typeof content === 'string' || Buffer.isBuffer(content) ? content : JSON.stringify(content),
      );
  }
  return folder;
}

/** The files of an npm package in `folder`. */
export function npmPackage(folder, code, fields = {}) {
  const description = { name: folder.split('/').at(-1), version: '1.0.0', ...fields };
  return { [`${folder}/package.json`]: description, [`${folder}/index.js`]: code };
}
