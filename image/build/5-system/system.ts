import type { Board } from '../../../boards/board.ts';
import { PATHS } from '../../../overlay/formats/paths.ts';
import type { ListedFile } from '../../../overlay/formats/slot.ts';
import { hashSources } from '../../core/hash.ts';
import { ownPath } from '../../core/paths.ts';
import type { Input, UsedInput } from '../2-inputs/input.ts';
import { sortedInputs } from '../2-inputs/lock.ts';
import { type NpmInput, npmTools } from '../2-inputs/npm.ts';
import type { Resolver } from '../2-inputs/resolver.ts';
import { buildAddon } from '../3-compile/addon.ts';
import { overlayFiles, type Supervisor } from '../3-compile/overlay.ts';
import type { BootCode } from '../4-disk/assemble.ts';
import type { PartitionScheme } from '../4-disk/layout.ts';
import { type Blob, cached } from '../support/cache/cache.ts';
import { compressedBlocks } from '../support/filesystem/compress.ts';
import { readContent } from '../support/tree/content.ts';
import { readFolders } from '../support/tree/folder.ts';
import { Tree } from '../support/tree/tree.ts';
import { assemble, type Ingredients } from './assemble.ts';
import { type Base, baseFor } from './base.ts';
import { hardwareOf } from './hardware.ts';
import { RUNTIME_PACKAGES, strippedNode } from './node.ts';
import { addNpmNotices } from './notices.ts';

export interface SystemPart {
  image: Blob;
  scheme: PartitionScheme;
  bootCode: BootCode;
  files: ListedFile[];
  inputs: UsedInput[];
}

/** What a root takes from npm. `packages` has Node first. */
interface Runtime {
  node: Blob;
  supervisor: string;
  packages: NpmInput[];
}

async function ownRoot(
  base: Base,
  { node, supervisor, packages }: Runtime,
  board: Board,
): Promise<{ root: Tree; programs: string[] }> {
  const [{ files, programs }, addon, etc, overlays] = await Promise.all([
    overlayFiles(board, supervisor),
    buildAddon(),
    readFolders([ownPath('overlay/etc')], '/etc'),
    readFolders(board.overlays),
  ]);
  const root = new Tree();
  for (const folder of [...base.mountPoints, '/tmp', '/run', PATHS.data]) root.folder(folder);
  root.add(etc);
  root.link('/etc/resolv.conf', '/run/resolv.conf');
  root.file(PATHS.node, node, 0o755, 'node-linux-x64');
  root.file(PATHS.addon, addon, 0o755);
  for (const { path, content, mode } of files) root.file(path, content, mode);
  addNpmNotices(root, packages);
  root.add(overlays);
  return { root, programs: [...new Set([...programs, ...board.programs])] };
}

/** Obtains what the board takes from its base system. */
export async function baseInputs(
  board: Board,
  resolver: Resolver,
  programs: string[] = board.programs,
): Promise<Input[]> {
  return sortedInputs(await (await baseFor(board.os)).inputs(resolver, programs));
}

async function systemAround(
  runtime: Runtime,
  board: Board,
  resolver: Resolver,
  time: number,
): Promise<SystemPart> {
  const base = await baseFor(board.os);
  const [{ root, programs }, own, runtimeInputs] = await Promise.all([
    ownRoot(base, runtime, board),
    base.ownFiles(),
    resolver.debianPackages(RUNTIME_PACKAGES),
  ]);
  const fromBase = await baseInputs(board, resolver, programs);

  const hardware = hardwareOf(board);
  const parts: Ingredients = { hardware, root, own, programs, baseInputs: fromBase, runtimeInputs, time };
  const inputs = {
    ...parts,
    os: board.os,
    root: root.fingerprint(),
    own: own.fingerprint(),
    code: hashSources(ownPath('overlay/boot'), ownPath('image/build')),
  };
  const title = `Assemble the system for ${board.name}`;
  const entry = await cached({ step: 'system', title, inputs }, (directory) =>
    assemble(board.os, parts, directory),
  );
  const [mbr, boot, efi] = ['mbr', 'boot', 'efi'].map((name) => readContent(entry.file(name)));
  return {
    image: entry.file('system'),
    scheme: base.scheme,
    bootCode: { mbr, boot, efi },
    files: entry.value.files,
    inputs: [...runtime.packages, ...entry.value.inputs],
  };
}

export async function buildSystem(
  board: Board,
  supervisor: Supervisor,
  resolver: Resolver,
  time: number,
): Promise<SystemPart> {
  // This fails at once when the FreeBSD sets are missing, before any slow step starts.
  const fromBase = await baseInputs(board, resolver);
  const packages = resolver.accept([...(await npmTools()), ...supervisor.packages]);
  const base = await baseFor(board.os);
  const { node, fresh } = await strippedNode(packages[0]);
  // The two longest steps of a first build need nothing else, so they run beside the others.
  const [system] = await Promise.all([
    systemAround({ node, supervisor: supervisor.code, packages }, board, resolver, time),
    fresh && compressedBlocks(node, base.effort),
    fresh && base.open(fromBase),
  ]);
  return system;
}
