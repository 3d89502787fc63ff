/** From a loaded board to its output files. */

import { join, resolve } from 'node:path';
import { encodeAppPart } from '../../../overlay/formats/slot.ts';
import { DEFAULT_VERSION } from '../../../overlay/formats/version.ts';
import { BadInput } from '../../core/errors.ts';
import { sha256 } from '../../core/hash.ts';
import { ownVersion } from '../../core/paths.ts';
import { note } from '../../core/progress.ts';
import { scratchFolder } from '../../core/scratch.ts';
import type { LoadedBoard } from '../1-board/load.ts';
import type { UsedInput } from '../2-inputs/input.ts';
import { sortedInputs } from '../2-inputs/lock.ts';
import { bundledPackages, npmTools } from '../2-inputs/npm.ts';
import { Resolver } from '../2-inputs/resolver.ts';
import { bundleApplication } from '../3-compile/bundle.ts';
import { bundleSupervisor, type Supervisor } from '../3-compile/overlay.ts';
import { checkPackages } from '../3-compile/package-check.ts';
import { planDisk } from '../4-disk/layout.ts';
import { buildSystem, resolveInputs, type SystemInputs, type SystemPart } from '../5-system/system.ts';
import { checkFit } from '../6-outputs/fit.ts';
import { readSigner } from '../6-outputs/keys.ts';
import { MANIFEST_FORMAT, type Manifest } from '../6-outputs/manifest.ts';
import { writeOutputs } from '../6-outputs/outputs.ts';
import { checkVersion } from '../6-outputs/version.ts';
import { type HookFacts, runHook } from './hooks.ts';

export interface BuildOptions {
  /** The files go into a folder of the board's name in this one. */
  out: string;
  /** The image's version. The default is 0.0.0. */
  version?: string;
  /** A private key to sign update.tar with. */
  keyFile?: string;
  /** Chooses the outside inputs. The default takes today's and uses no lock file. */
  resolver?: Resolver;
  /** The time of every file, in seconds since 1970. The default is SOURCE_DATE_EPOCH, or the start of 2026. */
  time?: number;
  /** A folder of saved inputs. The build is then locked to them and uses no network. */
  inputs?: string;
}

export interface Built {
  directory: string;
  /** The paths of disk.img and update.tar. */
  disk: string;
  update: string;
  manifest: Manifest;
  /** The files that the application was bundled from, and the overlay folders. */
  sources: string[];
  /** True when the board has hooks, which may read and write anything. */
  hooked: boolean;
}

const DEFAULT_TIME = Date.UTC(2026, 0, 1) / 1000;
/** SquashFS keeps times in 32 bits. */
const LATEST_TIME = 2 ** 32 - 1;

function sourceDateEpoch(): number {
  const text = process.env.SOURCE_DATE_EPOCH?.trim();
  if (!text) return DEFAULT_TIME;
  if (/^\d+$/.test(text) && Number(text) <= LATEST_TIME) return Number(text);
  throw new BadInput(
    `SOURCE_DATE_EPOCH is "${text}". It must be whole seconds since 1970, up to ${LATEST_TIME}.`,
  );
}

function manifestInputs(inputs: UsedInput[]): UsedInput[] {
  return sortedInputs(inputs).map(({ kind, name, version, sha256, release, depends, shipped, licences }) => ({
    kind,
    name,
    version,
    sha256,
    release,
    depends,
    shipped,
    licences,
  }));
}

async function systemFor(
  { board, hooks }: LoadedBoard,
  inputs: SystemInputs,
  supervisor: Supervisor,
  resolver: Resolver,
  facts: HookFacts,
): Promise<SystemPart> {
  const tools = await npmTools();
  const runtime = {
    supervisor: supervisor.code,
    packages: resolver.accept([...tools, ...supervisor.packages]),
  };
  if (!hooks?.overlay) return buildSystem(board, inputs, runtime, facts.time);
  using made = scratchFolder('overlay');
  await runHook(hooks.overlay, facts, { NETTAP_OVERLAY: made.path });
  return await buildSystem(
    { ...board, overlays: [...board.overlays, made.path] },
    inputs,
    runtime,
    facts.time,
  );
}

/** The board is read and the application bundled at every build, so no record of their files can go stale. */
export async function buildBoard(
  loaded: LoadedBoard,
  options: BuildOptions,
  resolved?: SystemInputs,
): Promise<Built> {
  const { board, app, hooks = {} } = loaded;
  const { version = DEFAULT_VERSION, resolver = new Resolver(), time = sourceDateEpoch(), keyFile } = options;
  // Mistakes in these show in a moment; the system may take a while.
  checkVersion(version);
  if (keyFile !== undefined) readSigner(keyFile);
  const nodePaths = options.inputs === undefined ? [] : [resolve(options.inputs, 'node_modules')];
  const [supervisor, bundle] = await Promise.all([
    bundleSupervisor(),
    bundleApplication(app.entry, { nodePaths }),
  ]);
  const { code, sourceMap, sources } = bundle;
  for (const doubt of await checkPackages(bundle, nodePaths)) note(`Warning: ${doubt}`);
  const inputs = resolved ?? (await resolveInputs(board, resolver));
  const system = await systemFor(loaded, inputs, supervisor, resolver, { board, version, time });
  const packages = resolver.accept(sortedInputs(await bundledPackages(sources)), board.name);

  const { overlays: _hostPaths, ...onDevice } = board;
  const systemHash = { size: system.image.size, sha256: system.image.sha256 };
  const appPart = encodeAppPart({
    version,
    board: onDevice,
    code,
    sourceMap,
    settingsSchema: app.settingsSchema,
    system: systemHash,
    files: system.files,
    notices: packages.map(({ name, notice }) => `${name}\n\n${notice}\n`).join('\n'),
  });
  checkFit(board, system.image.size, appPart.length, system.files);

  const table = planDisk(board, system.scheme);
  const partitions = table.partitions.map(({ attributes: _bits, ...partition }) => partition);
  const described = {
    format: MANIFEST_FORMAT,
    nettap: ownVersion(),
    version,
    sourceDateEpoch: time,
    board: onDevice,
    inputs: manifestInputs([...system.inputs, ...packages]),
    layout: { size: table.diskSize, id: table.id, partitions },
    parts: { system: systemHash, app: { size: appPart.length, sha256: sha256(appPart) } },
  };
  const directory = join(options.out, board.name);
  const manifest = await writeOutputs(directory, {
    manifest: described,
    table,
    system,
    app: appPart,
    keyFile,
  });
  return {
    directory,
    disk: join(directory, 'disk.img'),
    update: join(directory, 'update.tar'),
    manifest,
    sources: [...sources, ...board.overlays],
    hooked: Object.keys(hooks).length > 0,
  };
}
