/** Writes a channel: for each board, its bundles and a signed pointer to the newest. */

import { copyFileSync, existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { checkOrder } from '../../../overlay/formats/admit.ts';
import { contentId, Refusal } from '../../../overlay/formats/bundle.ts';
import {
  bundleName,
  encodePointer,
  POINTER_NAME,
  type Pointer,
  parsePointer,
} from '../../../overlay/formats/channel.ts';
import type { Signer } from '../../../overlay/formats/keys.ts';
import { BadInput } from '../../core/errors.ts';
import { replaceFile } from '../../core/files.ts';
import { sha256 } from '../../core/hash.ts';
import type { Bundle } from './bundle.ts';

export interface Published {
  board: string;
  version: string;
  path: string;
}

/** Appliances that have the channel's present version would refuse an older one, and the fleet would split. */
function checkFollows(directory: string, { manifest, path }: Bundle): void {
  const file = join(directory, manifest.board, POINTER_NAME);
  if (!existsSync(file)) return;
  try {
    const present = parsePointer(readFileSync(file));
    if (present.content !== contentId(manifest)) checkOrder(manifest, present.version, 'published');
  } catch (error) {
    if (!(error instanceof Refusal)) throw error;
    throw new BadInput(
      `${path} cannot follow ${file}: ${error.message}.`,
      'Remove that file to start afresh.',
    );
  }
}

async function publishOne(directory: string, bundle: Bundle, keys: Signer[]): Promise<Published> {
  const { board, version } = bundle.manifest;
  const head = { size: bundle.start.length, sha256: sha256(bundle.start) };
  const pointer: Pointer = { board, version, content: contentId(bundle.manifest), head };
  const path = join(directory, board, bundleName(pointer));
  replaceFile(path, (temporary) => copyFileSync(bundle.path, temporary));
  replaceFile(join(directory, board, POINTER_NAME), await encodePointer(pointer, keys));
  return { board, version, path };
}

/** Older bundles stay, for appliances that are fetching them. */
export function publish(directory: string, bundles: Bundle[], keys: Signer[]): Promise<Published[]> {
  for (const bundle of bundles) checkFollows(directory, bundle);
  return Promise.all(bundles.map((bundle) => publishOne(directory, bundle, keys)));
}
