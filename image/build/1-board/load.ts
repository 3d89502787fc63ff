import { existsSync, statSync } from 'node:fs';
import { basename, resolve } from 'node:path';
import { readText } from '../../../apps/lib/config/decode.ts';
import type { JsonDocument } from '../../../apps/lib/config/jsonc.ts';
import { refuse } from '../../../apps/lib/config/jsonc.ts';
import { checkImageSettings } from '../../../apps/lib/config/settings.ts';
import type { Board } from '../../../boards/board.ts';
import schema from '../../../boards/schema.json' with { type: 'json' };
import { parsePublicKey } from '../../../overlay/formats/keys.ts';
import { BadInput } from '../../core/errors.ts';
import { validateAppSettings } from './app-settings.ts';
import { type Application, findApplication, loadApplication, noApplication } from './application.ts';
import { pathFrom, readLayers } from './layers.ts';
import { inherit, normalise } from './merge.ts';
import { validateBoard } from './validate.ts';

/** Absolute paths. */
export interface Hooks {
  /** Writes files into NETTAP_OVERLAY, which is laid over the root last. */
  overlay?: string;
  /** Runs once the outputs lie in NETTAP_OUT. */
  after?: string;
}

export interface LoadedBoard {
  board: Board;
  app: Application;
  hooks?: Hooks;
}

/** The fields of a board file that can hold paths. */
interface Written extends Record<string, unknown> {
  app?: { name?: string };
  overlays?: string[];
  update?: { keys?: string[] };
}

const REQUIRED = [['flash', 'size'], ['interfaces'], ['ports']];

function overlayFolder(layer: JsonDocument, written: string, index: number): string {
  const path = pathFrom(layer.file, written);
  if (existsSync(path) && statSync(path).isDirectory()) return resolve(path);
  throw new BadInput(layer.describe(['overlays', index], `there is no folder ${path}.`));
}

function publicKey(layer: JsonDocument, written: string, index: number): string {
  const path = pathFrom(layer.file, written);
  try {
    return parsePublicKey(existsSync(path) ? readText(path) : written);
  } catch (error) {
    const what = existsSync(path) ? `${path} holds no public key` : 'this is neither a file nor a public key';
    throw new BadInput(layer.describe(['update', 'keys', index], `${what}: ${(error as Error).message}`));
  }
}

/** A layer's value with its paths, which start at its own folder, resolved. */
function anchored(layer: JsonDocument): Written {
  const { hooks: _forTheHost, ...value } = structuredClone(layer.value) as Written;
  value.overlays = value.overlays?.map((path, index) => overlayFolder(layer, path, index));
  if (value.update?.keys)
    value.update.keys = value.update.keys.map((key, index) => publicKey(layer, key, index));
  return value;
}

/** Each hook comes from the nearest layer that sets it. */
function boardHooks(layers: JsonDocument[]): Hooks {
  const hooks: Hooks = {};
  for (const name of ['overlay', 'after'] as const) {
    const layer = layers.find((candidate) => candidate.has(['hooks', name]));
    if (!layer) continue;
    const path = pathFrom(layer.file, (layer.value as { hooks: Required<Hooks> }).hooks[name]);
    if (!statSync(path, { throwIfNoEntry: false })?.isFile())
      throw new BadInput(layer.describe(['hooks', name], `there is no file ${path}.`));
    hooks[name] = resolve(path);
  }
  return hooks;
}

function boardApplication(layers: JsonDocument[], name: string): Application {
  const path = ['app', 'name'];
  const layer = layers.find((candidate) => candidate.has(path)) ?? layers[0];
  const app = findApplication(name, pathFrom(layer.file, name));
  if (!app) throw new BadInput(layer.describe(path, noApplication(name)));
  return app;
}

/** The nearest valid board name to that of a file or folder. */
export function boardNameFrom(fileName: string): string {
  const name = fileName
    .replace(/\.jsonc?$/i, '')
    .replace(/[^A-Za-z0-9._-]+/g, '-')
    .replace(/^[._-]+/, '')
    .slice(0, 63);
  return new RegExp(schema.properties.name.pattern).test(name) ? name : 'board';
}

function resolveLayers(layers: JsonDocument[]): Board {
  const missing = REQUIRED.filter((path) => !layers.some((layer) => layer.has(path)));
  const advice = 'Set it, or start from a shipped board with "extends".';
  refuse(
    layers,
    missing.map((path) => ({ path, message: `${path.join('.')} is missing. ${advice}` })),
  );
  const merged = layers.map(anchored).reduceRight(inherit, {});
  const board = normalise({ name: boardNameFrom(basename(layers[0].file)), ...merged }) as Board;
  for (const [name, value] of Object.entries(board.tunables)) board.tunables[name] = String(value);
  board.bypass.onFailure ??= board.mode === 'bridge' && board.bypass.driver !== 'none' ? 'bypass' : 'block';
  return board;
}

/** Makes a board suit an application given on the command line. */
function adopt(board: Board, app: Application, own: Application): void {
  if (app.entry !== own.entry) board.app.settings = {};
  if (app.modes.includes(board.mode)) return;
  board.mode = app.modes[0];
  board.bypass.onFailure = 'block';
}

/** Reads, validates and resolves a shipped board or a board file. `app` replaces the board's application. */
export async function loadBoard(nameOrPath: string, options: { app?: string } = {}): Promise<LoadedBoard> {
  const layers = readLayers(nameOrPath);
  const board = resolveLayers(layers);
  const own = boardApplication(layers, board.app.name);
  const app = options.app === undefined ? own : loadApplication(options.app);
  if (app !== own) adopt(board, app, own);
  board.app.name = app.name;

  const problems = validateBoard(board);
  if (!app.modes.includes(board.mode)) {
    const message = `the application ${app.name} needs "mode": "${app.modes.join('" or "')}", and the board's is "${board.mode}".`;
    problems.push({ path: ['mode'], rivals: [['app', 'name']], message });
  }
  refuse(layers, [
    ...problems,
    ...checkImageSettings(app.settingsSchema, board.app.settings, ['app', 'settings']),
  ]);
  refuse(layers, await validateAppSettings(app, board));
  return { board, app, hooks: boardHooks(layers) };
}
