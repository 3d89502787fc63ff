import { isUtf8 } from 'node:buffer';
import { lstatSync, readdirSync, readFileSync, readlinkSync } from 'node:fs';
import { join } from 'node:path';
import { BadInput } from '../../../core/errors.ts';
import { hashFile, sha256 } from '../../../core/hash.ts';
import { Tree } from './tree.ts';

const MAX_DEPTH = 32;
const MAX_FILES = 50_000;
const SMALL_FILE = 1024 * 1024;

/** What version control and file managers leave in folders. */
const LITTER = /^(\.git|\.gitkeep|\.DS_Store|__MACOSX|\._.+|Thumbs\.db|desktop\.ini|.+:Zone\.Identifier)$/;

/** Node could not open a file by a name that is not UTF-8, and a manifest could not list it. */
function textOf(name: Buffer, what: string): string {
  if (isUtf8(name)) return name.toString();
  throw new BadInput(
    `${what} "${name.toString('latin1')}" is not in UTF-8.`,
    'Rename it; convmv does so for a whole folder.',
  );
}

/**
 * Reads folders of the host, each over the one before. Of a file's mode only the owner's execute bit
 * counts, as in git, so the umask does not matter. Links are kept as links and never followed.
 */
export async function readFolders(folders: string[]): Promise<Tree> {
  const tree = new Tree();
  let count = 0;
  const visit = async (folder: string, inImage: string, depth: number): Promise<void> => {
    if (depth > MAX_DEPTH)
      throw new BadInput(`${folder} lies deeper than the limit of ${MAX_DEPTH} folders.`);
    tree.folder(inImage);
    const names = readdirSync(folder, 'buffer').map((name) => textOf(name, `In ${folder}, the name`));
    for (const name of names.filter((entry) => !LITTER.test(entry))) {
      const path = join(folder, name);
      const target = `${inImage}/${name}`;
      if (++count > MAX_FILES)
        throw new BadInput(`The overlays hold more than the limit of ${MAX_FILES} files.`);
      const status = lstatSync(path);
      if (status.isDirectory()) await visit(path, target, depth + 1);
      else if (status.isSymbolicLink())
        tree.link(target, textOf(readlinkSync(path, 'buffer'), `${path} links to a name, and`));
      else if (status.isFile()) {
        const hash = status.size < SMALL_FILE ? sha256(readFileSync(path)) : await hashFile(path);
        tree.file(target, { path, size: status.size, sha256: hash }, status.mode & 0o100 ? 0o755 : 0o644);
      } else
        throw new BadInput(`${path} is a device, socket or pipe. An overlay holds files, folders and links.`);
    }
  };
  for (const folder of folders) await visit(folder, '', 0);
  return tree;
}
