/** A board file and those that it extends, each checked against the schema. */

import { existsSync, readdirSync, realpathSync, statSync } from 'node:fs';
import { dirname, isAbsolute, join } from 'node:path';
import { serialize } from 'node:v8';
import { type JsonDocument, readJsonc, refuse } from '../../../apps/lib/config/jsonc.ts';
import { compileSchema, explain } from '../../../apps/lib/config/schema.ts';
import { didYouMean } from '../../../apps/lib/config/suggest.ts';
import schema from '../../../boards/schema.json' with { type: 'json' };
import { BadInput } from '../../core/errors.ts';
import { ownPath } from '../../core/paths.ts';
import { unlessPassed } from '../support/cache/receipt.ts';

const MAX_LAYERS = 16;
let validate: ReturnType<typeof compileSchema> | undefined;

export function shippedBoards(): string[] {
  const files = readdirSync(ownPath('boards')).filter(
    (file) => file.endsWith('.json') && file !== 'schema.json',
  );
  return files.map((file) => file.slice(0, -'.json'.length)).sort();
}

/** A path written in `file`. Backslashes, as typed on Windows, separate folders too. */
export function pathFrom(file: string, written: string): string {
  const path = written.replaceAll('\\', '/');
  return isAbsolute(path) ? path : join(dirname(file), path);
}

/** A shipped name wins over a file of that name; "./name" names the file. */
function locate(name: string, path: string): string | undefined {
  if (shippedBoards().includes(name)) return ownPath('boards', `${name}.json`);
  const candidates = [path, `${path}.json`, `${path}.jsonc`, join(path, 'board.json')];
  return candidates.find((file) => existsSync(file) && !statSync(file).isDirectory());
}

function notFound(name: string): string {
  return `"${name}" is neither a shipped board nor a file.${didYouMean(name, shippedBoards())}`;
}

function readLayer(file: string): JsonDocument {
  const layer = readJsonc(file);
  // Compiling the schema would be a fifth of an unchanged build.
  unlessPassed(
    { module: import.meta.filename, inputs: { layer: serialize(layer.value).toString('base64') } },
    () => {
      validate ??= compileSchema(schema);
      refuse(
        [layer],
        validate(layer.value).map((error) => explain(error, layer.value)),
      );
    },
  );
  return layer;
}

/** The named board first, then each that it extends. */
export function readLayers(board: string): JsonDocument[] {
  const first = locate(board, board);
  if (!first) throw new BadInput(notFound(board), 'nettap boards lists the shipped ones.');
  const layers = [readLayer(first)];
  for (;;) {
    const child = layers[layers.length - 1];
    const name = (child.value as { extends?: string }).extends;
    if (name === undefined) return layers;
    const fail = (message: string): never => {
      throw new BadInput(child.describe(['extends'], message));
    };
    const file = locate(name, pathFrom(child.file, name)) ?? fail(notFound(name));
    const files = layers.map((layer) => layer.file);
    if (files.some((seen) => existsSync(seen) && realpathSync(seen) === realpathSync(file))) {
      fail(`"extends" goes round in a loop: ${[...files, file].join(' -> ')}.`);
    }
    if (layers.length === MAX_LAYERS) fail(`"extends" goes deeper than the limit of ${MAX_LAYERS} files.`);
    layers.push(readLayer(file));
  }
}
