/** Builds an image again, from its own recorded inputs and with no cached step, and compares. */
import { existsSync, statSync } from 'node:fs';
import { basename, dirname, join } from 'node:path';
import { readJsonc } from '../../../apps/lib/config/jsonc.ts';
import { BadInput } from '../../core/errors.ts';
import { hashFile } from '../../core/hash.ts';
import { shippedApplications } from '../1-board/application.ts';
import { shippedBoards } from '../1-board/layers.ts';
import { type LoadedBoard, loadBoard } from '../1-board/load.ts';
import { Resolver } from '../2-inputs/resolver.ts';
import { MANIFEST_FORMAT, type Manifest } from '../6-outputs/manifest.ts';
import { OUTPUTS } from '../6-outputs/outputs.ts';
import { scratchDirectory, withEmptyCache } from '../support/cache/cache.ts';
import { type Built, buildBoard } from './build.ts';

export interface VerifyOptions {
  /** The board's name or file. The default is the one that the manifest names. */
  board?: string;
  app?: string;
  /** The key that update.tar was signed with, if it was. */
  keyFile?: string;
}

export interface Comparison {
  file: string;
  same: boolean;
  sha256: string;
  rebuilt: string;
}

function readManifest(path: string): Manifest {
  if (!existsSync(path))
    throw new BadInput(
      `There is no ${path}.`,
      'verify takes the inputs from the manifest.json beside the file.',
    );
  const manifest = readJsonc(path).value as Partial<Manifest> | null;
  if (manifest?.format === MANIFEST_FORMAT && manifest.board?.app && Array.isArray(manifest.inputs))
    return manifest as Manifest;
  throw new BadInput(`${path} is not a nettap manifest of format ${MANIFEST_FORMAT}.`);
}

/** A manifest holds no path, so the board is looked for where projects keep it. */
async function findBoard({ board: { name, app } }: Manifest, options: VerifyOptions): Promise<LoadedBoard> {
  const files = [`${name}.json`, `boards/${name}.json`, 'board.json'].filter(existsSync);
  const shipped = shippedBoards().includes(name) ? [name] : [];
  for (const candidate of options.board === undefined ? [...shipped, ...files] : [options.board]) {
    const loaded = await loadBoard(candidate, options);
    if (loaded.board.name !== name && options.board === undefined) continue;
    const otherApp =
      options.app === undefined && loaded.app.name !== app.name && shippedApplications().includes(app.name);
    return otherApp ? loadBoard(candidate, { app: app.name }) : loaded;
  }
  throw new BadInput(`Cannot find the board file of "${name}".`, 'Name it with --board.');
}

function counterpart(file: string, built: Built): string {
  if (file.endsWith('.tar')) return built.update;
  return OUTPUTS.includes(basename(file)) ? join(built.directory, basename(file)) : built.disk;
}

/** `path` is one output file. manifest.json, or the folder, stands for all that lie there. */
export async function verify(path: string, options: VerifyOptions = {}): Promise<Comparison[]> {
  if (!existsSync(path)) throw new BadInput(`There is no ${path}.`);
  const folder = statSync(path).isDirectory() ? path : dirname(path);
  const manifest = readManifest(join(folder, 'manifest.json'));
  const all = folder === path || basename(path) === 'manifest.json';
  const files = all ? OUTPUTS.map((name) => join(folder, name)).filter(existsSync) : [path];
  const board = await findBoard(manifest, options);
  using out = scratchDirectory();
  const { version, sourceDateEpoch: time, inputs } = manifest;
  const resolver = new Resolver(inputs, true);
  const built = await withEmptyCache(() =>
    buildBoard(board, { out: out.path, version, time, resolver, keyFile: options.keyFile }),
  );
  const compare = async (file: string): Promise<Comparison> => {
    const [sha256, rebuilt] = await Promise.all([file, counterpart(file, built)].map(hashFile));
    return { file, same: sha256 === rebuilt, sha256, rebuilt };
  };
  return await Promise.all(files.map(compare));
}
