/** Reads update.tar on the host. */
import { closeSync, constants, fstatSync, openSync } from 'node:fs';
import { cannotRead } from '../../../apps/lib/config/decode.ts';
import { SECTOR } from '../../../overlay/formats/block-io.ts';
import {
  type Block,
  type Head,
  listBlocks,
  MAX_HEAD,
  MEMBERS,
  matches,
  memberSize,
  parseHead,
  parseManifest,
  placeInBundle,
  Refusal,
  type UpdateManifest,
} from '../../../overlay/formats/bundle.ts';
import type { Access } from '../../../overlay/formats/management.ts';
import { readAppPart } from '../../../overlay/formats/slot.ts';
import { readContent, type Stored } from '../../build/support/tree/content.ts';
import { BadInput } from '../../core/errors.ts';

export interface Bundle {
  path: string;
  head: Head;
  /** The head as it lies in the file. */
  start: Buffer;
  manifest: UpdateManifest;
  blocks: Block[];
  parts: Record<Block['part'], Stored>;
}

const COMPRESSED = /^(1f8b|28b52ffd|fd377a58|425a68|504b0304)/;

export function readBlock({ parts }: Bundle, { part, offset, size }: Block): Buffer {
  return readContent(parts[part], offset, size);
}

function wholeFile(path: string): Stored {
  let descriptor: number;
  try {
    descriptor = openSync(path, constants.O_RDONLY | constants.O_NONBLOCK);
  } catch (error) {
    throw cannotRead(path, error);
  }
  const stats = fstatSync(descriptor);
  closeSync(descriptor);
  if (!stats.isFile()) throw new Refusal('it is not a file; name the update.tar itself');
  return { path, size: stats.size, sha256: '' };
}

function read(path: string): Bundle {
  const file = wholeFile(path);
  const start = readContent(file, 0, MAX_HEAD);
  if (COMPRESSED.test(start.toString('hex', 0, 4))) throw new Refusal('it is compressed; unpack it first');
  const head = parseHead(start);
  const manifest = parseManifest(head.manifest);
  const stored = (part: Block['part']): Stored => {
    const offset = placeInBundle(head.size, manifest.system, { part, offset: 0 });
    const size = memberSize(readContent(file, offset - SECTOR, SECTOR), MEMBERS[part]);
    if (size !== manifest[part].size) throw new Refusal(`${MEMBERS[part]} has not the size in the manifest`);
    if (offset + size > file.size) throw new Refusal(`the bundle is cut short in ${MEMBERS[part]}`);
    return { path, offset, ...manifest[part] };
  };
  const parts = { system: stored('system'), app: stored('app') };
  const blocks = listBlocks(manifest, head.index);
  const bundle = { path, head, start: start.subarray(0, head.size), manifest, blocks, parts };
  const wrong = blocks.find((block) => !matches(readBlock(bundle, block), block));
  if (wrong) throw new Refusal(`${MEMBERS[wrong.part]} is damaged or altered near byte ${wrong.offset}`);
  return bundle;
}

/** Checks every block against the manifest. Whether the signer is trusted is the appliance's to say. */
export function openBundle(path: string): Bundle {
  try {
    return read(path);
  } catch (error) {
    throw error instanceof Refusal ? new BadInput(`${path} is refused: ${error.message}.`) : error;
  }
}

export function openSignedBundle(path: string): Bundle {
  const bundle = openBundle(path);
  if (bundle.head.signatures.length > 0) return bundle;
  throw new BadInput(
    `${path} is refused: the bundle is not signed.`,
    `Sign it: nettap sign ${path} --key FILE`,
  );
}

const accesses = new WeakMap<Bundle, Promise<Access>>();

async function readAccess({ path, parts: { app } }: Bundle): Promise<Access> {
  const read = async (offset: number, length: number): Promise<Buffer> => readContent(app, offset, length);
  const part = await readAppPart({ read }, app.size).catch(() => undefined);
  if (part) return part.appliance.board;
  throw new BadInput(`${path} is refused: this version of nettap cannot read its application part.`);
}

/** The keys and addresses of the board that the bundle was built for. */
export function accessOf(bundle: Bundle): Promise<Access> {
  if (!accesses.has(bundle)) accesses.set(bundle, readAccess(bundle));
  return accesses.get(bundle) as Promise<Access>;
}

/** By board. Two for one board are a mistake. */
export function openBundles(paths: string[]): Map<string, Bundle> {
  const bundles = new Map<string, Bundle>();
  for (const bundle of paths.map(openSignedBundle)) {
    const { board } = bundle.manifest;
    const earlier = bundles.get(board);
    if (earlier) throw new BadInput(`${earlier.path} and ${bundle.path} are both for the board ${board}.`);
    bundles.set(board, bundle);
  }
  return bundles;
}
