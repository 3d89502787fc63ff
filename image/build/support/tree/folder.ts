import { lstatSync, readdirSync, readFileSync, readlinkSync } from 'node:fs';
import { join } from 'node:path';
import { BadInput } from '../../../core/errors.ts';
import { hashFile, sha256 } from '../../../core/hash.ts';
import { Tree } from './tree.ts';

const MAX_DEPTH = 32;
const MAX_FILES = 50_000;
const SMALL_FILE = 1024 * 1024;

/** What version control and file managers leave in folders. */
const LITTER = new Set(['.git', '.gitkeep', '.DS_Store', 'Thumbs.db', 'desktop.ini']);

/**
 * Reads folders of the host, each over the one before. Of a file's mode only the owner's execute bit
 * counts, as in git, so the umask does not matter. Links are kept as links and never followed.
 */
export async function readFolders(folders: string[], under: string = ''): Promise<Tree> {
  const tree = new Tree();
  let count = 0;
  const visit = async (folder: string, inImage: string, depth: number): Promise<void> => {
    if (depth > MAX_DEPTH)
      throw new BadInput(`${folder} lies deeper than the limit of ${MAX_DEPTH} folders.`);
    tree.folder(inImage);
    for (const name of readdirSync(folder).filter((entry) => !LITTER.has(entry))) {
      const path = join(folder, name);
      const target = `${inImage}/${name}`;
      if (++count > MAX_FILES)
        throw new BadInput(`The overlays hold more than the limit of ${MAX_FILES} files.`);
      const status = lstatSync(path);
      if (status.isDirectory()) await visit(path, target, depth + 1);
      else if (status.isSymbolicLink()) tree.link(target, readlinkSync(path));
      else if (status.isFile()) {
        const hash = status.size < SMALL_FILE ? sha256(readFileSync(path)) : await hashFile(path);
        tree.file(target, { path, size: status.size, sha256: hash }, status.mode & 0o100 ? 0o755 : 0o644);
      } else
        throw new BadInput(`${path} is a device, socket or pipe. An overlay holds files, folders and links.`);
    }
  };
  for (const folder of folders) await visit(folder, under, 0);
  return tree;
}
