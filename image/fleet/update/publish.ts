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
  type Release,
} from '../../../overlay/formats/channel.ts';
import { isSignedBy, type Signer } from '../../../overlay/formats/keys.ts';
import type { Access } from '../../../overlay/formats/management.ts';
import { BadInput } from '../../core/errors.ts';
import { replaceFile } from '../../core/files.ts';
import { sha256 } from '../../core/hash.ts';
import { accessOf, type Bundle, openBundle } from './bundle.ts';
import { keyLockouts, trustsAny } from './lockout.ts';

export const EVERY_UNIT = 100;

export interface Published {
  board: string;
  version: string;
  path: string;
  percent: number;
}

/** Appliances that have what the channel offers would refuse an older version, and the fleet would split. */
function presentPointer(directory: string, { manifest, path }: Bundle): Pointer {
  const file = join(directory, manifest.board, POINTER_NAME);
  if (!existsSync(file)) return { board: manifest.board };
  try {
    const pointer = parsePointer(readFileSync(file));
    const { general, phased } = pointer;
    if ([general?.content, phased?.content].includes(contentId(manifest))) return pointer;
    if (general) checkOrder(manifest, general.version, 'published');
    if (phased?.percent) checkOrder(manifest, phased.version, 'published');
    return pointer;
  } catch (error) {
    if (!(error instanceof Refusal)) throw error;
    throw new BadInput(
      `${path} cannot follow ${file}: ${error.message}.`,
      'Remove that file to start afresh.',
    );
  }
}

function* lockoutsOf(
  after: Access,
  before: Access | undefined,
  bundle: Bundle,
  keys: Signer[],
): Iterable<string> {
  yield* keyLockouts(after, keys);
  if (!after.update.channel) yield 'it follows no channel, so its units would fetch no later release';
  if (!before) return;
  const { manifest, signatures } = bundle.head;
  if (!trustsAny(before.update.keys, keys) || !isSignedBy(before.update.keys, manifest, signatures))
    yield 'the version that the units run now would refuse it; sign and publish with one of its keys too';
  const isAddressed = ({ management }: Access): boolean => Boolean(management?.address ?? management?.dhcp);
  if (isAddressed(before) && !isAddressed(after))
    yield 'it has neither an address nor DHCP, which the version before it gave its units';
}

/** What would cut the channel's units off, as far as the folder shows. */
export async function channelLockouts(directory: string, bundle: Bundle, keys: Signer[]): Promise<string[]> {
  const { board, general } = presentPointer(directory, bundle);
  const earlier =
    general && general.content !== contentId(bundle.manifest) && join(directory, board, bundleName(general));
  const before = earlier && existsSync(earlier) ? await accessOf(openBundle(earlier)) : undefined;
  return [...lockoutsOf(await accessOf(bundle), before, bundle, keys)].map(
    (why) => `${bundle.path} is refused: ${why}`,
  );
}

function pointerFor({ board, general }: Pointer, release: Release, percent: number): Pointer {
  if (percent === EVERY_UNIT) return { board, general: release };
  const others = general?.content === release.content ? undefined : general;
  return { board, general: others, phased: { ...release, percent } };
}

/** Older bundles stay, for appliances that are fetching them. Nothing is written until all is checked and signed. */
export async function publish(
  directory: string,
  bundles: Bundle[],
  keys: Signer[],
  percent: number = EVERY_UNIT,
): Promise<Published[]> {
  const plans = [];
  for (const bundle of bundles) {
    const head = { size: bundle.start.length, sha256: sha256(bundle.start) };
    const release = { version: bundle.manifest.version, content: contentId(bundle.manifest), head };
    const pointer = pointerFor(presentPointer(directory, bundle), release, percent);
    plans.push({ bundle, release, signed: await encodePointer(pointer, keys) });
  }
  return plans.map(({ bundle, release, signed }) => {
    const { board, version } = bundle.manifest;
    const path = join(directory, board, bundleName(release));
    replaceFile(path, (temporary) => copyFileSync(bundle.path, temporary));
    replaceFile(join(directory, board, POINTER_NAME), signed);
    return { board, version, path, percent };
  });
}
