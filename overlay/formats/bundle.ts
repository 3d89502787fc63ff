/** update.tar: a head that describes a slot block by block, then the slot's two parts. See docs/operate/updates.md. */
import { hash } from 'node:crypto';
import { Header } from 'tar/header';
import { alignUp, SECTOR } from './block-io.ts';
import { SLOT_BLOCK } from './slot.ts';
import { isVersion } from './version.ts';

export const BUNDLE_TYPE = 'nettap-update';
export const BUNDLE_FORMAT = 1;

/** In the order of the file. */
export const MEMBERS = {
  manifest: 'manifest.json',
  signatures: 'manifest.sig',
  index: 'index',
  system: 'system.img',
  app: 'app.img',
} as const;

export const DIGEST_SIZE = 32;
/** The index of a slot of 4 GiB takes half of this. */
export const MAX_HEAD = 4 * 1024 * 1024;
const MAX_MANIFEST = 16 * 1024;

/** An update is not acceptable. The message is a clause that says why. */
export class Refusal extends Error {}

export interface Part {
  size: number;
  sha256: string;
}

export interface UpdateManifest {
  type: typeof BUNDLE_TYPE;
  format: number;
  board: string;
  os: string;
  version: string;
  /** The signer lets this bundle replace any version up to this one. */
  downgradeFrom?: string;
  index: Part;
  system: Part;
  app: Part;
}

/** All that an appliance needs to judge an update and to check each block of it. */
export interface Head {
  /** The bytes that are signed. */
  manifest: Buffer;
  signatures: Buffer;
  /** The SHA-256 of each block of the system part, then of the application part. */
  index: Buffer;
}

export interface Block {
  /** Its place in the index. */
  number: number;
  part: 'system' | 'app';
  /** From the start of its part. */
  offset: number;
  size: number;
  sha256: string;
}

export function isDigest(value: unknown): value is string {
  return typeof value === 'string' && /^[0-9a-f]{64}$/.test(value);
}

export function indexOf(data: Buffer): Buffer {
  const digests: Buffer[] = [];
  for (let at = 0; at < data.length; at += SLOT_BLOCK)
    digests.push(hash('sha256', data.subarray(at, at + SLOT_BLOCK), 'buffer'));
  return Buffer.concat(digests);
}

export function matches(data: Buffer, { size, sha256 }: Part): boolean {
  return data.length === size && hash('sha256', data) === sha256;
}

/** The fields of a JSON document that names its type and format. `what` is its name in messages. */
export function parseDocument<T>(bytes: Buffer, what: string, type: string, format: number): T {
  let fields: { type?: unknown; format?: unknown } | null;
  try {
    fields = JSON.parse(bytes.toString());
  } catch {
    throw new Refusal(`${what} is not JSON`);
  }
  if (fields?.type !== type) throw new Refusal(`${what} is not of type ${type}`);
  if (fields.format !== format)
    throw new Refusal(`${what} has format ${Number(fields.format)}, and this version reads ${format}`);
  return fields as T;
}

export function encodeManifest(manifest: UpdateManifest): Buffer {
  return Buffer.from(`${JSON.stringify(manifest, null, 2)}\n`);
}

export function isPart(part: Part | undefined, unit: number): part is Part {
  return isDigest(part?.sha256) && Number.isSafeInteger(part.size) && part.size > 0 && part.size % unit === 0;
}

export function parseManifest(bytes: Buffer): UpdateManifest {
  if (bytes.length > MAX_MANIFEST) throw new Refusal(`the manifest is larger than ${MAX_MANIFEST} bytes`);
  const manifest = parseDocument<UpdateManifest>(bytes, 'the manifest', BUNDLE_TYPE, BUNDLE_FORMAT);
  const { board, os, version, downgradeFrom, index, system, app } = manifest;
  const sound = {
    board: typeof board === 'string' && /^\w[\w.-]*$/.test(board),
    os: typeof os === 'string',
    version: isVersion(version),
    downgradeFrom: downgradeFrom === undefined || isVersion(downgradeFrom),
    system: isPart(system, SECTOR),
    app: isPart(app, SECTOR),
    index:
      isPart(index, DIGEST_SIZE) &&
      index.size / DIGEST_SIZE === Math.ceil(system?.size / SLOT_BLOCK) + Math.ceil(app?.size / SLOT_BLOCK),
  };
  const [field] = Object.entries(sound).find(([, valid]) => !valid) ?? [];
  if (field) throw new Refusal(`the manifest's field "${field}" is wrong`);
  return manifest;
}

export function listBlocks(manifest: UpdateManifest, index: Buffer): Block[] {
  if (!matches(index, manifest.index)) throw new Refusal('the block index does not match the manifest');
  const blocks: Block[] = [];
  for (const part of ['system', 'app'] as const) {
    const { size } = manifest[part];
    for (let offset = 0; offset < size; offset += SLOT_BLOCK) {
      const number = blocks.length;
      const sha256 = index.toString('hex', number * DIGEST_SIZE, (number + 1) * DIGEST_SIZE);
      blocks.push({ number, part, offset, size: Math.min(SLOT_BLOCK, size - offset), sha256 });
    }
  }
  return blocks;
}

/** The size of the member whose tar header is `sector`, which must be the one of this name. */
export function memberSize(sector: Buffer, name: string): number {
  if (sector.length < SECTOR) throw new Refusal(`the bundle is cut short before ${name}`);
  let header: Header | undefined;
  try {
    header = new Header(sector);
  } catch {
    // A field that is no number: the test below names the fault.
  }
  if (!header?.cksumValid || header.path !== name || !(Number(header.size) >= 0))
    throw new Refusal(`the bundle is damaged, or is none: ${name} is not in its place`);
  return Number(header.size);
}

/** Reads the first three members from the start of a bundle. `size` is the room that they take. */
export function parseHead(start: Buffer): Head & { size: number } {
  if (start.toString('latin1', SECTOR, SECTOR + 8) === 'EFI PART')
    throw new Refusal('this is a whole-disk image, which is for nettap flash; an update takes update.tar');
  let size = 0;
  const next = (name: string): Buffer => {
    const length = memberSize(start.subarray(size, size + SECTOR), name);
    const from = size + SECTOR;
    size = from + alignUp(length, SECTOR);
    if (size > MAX_HEAD) throw new Refusal(`${name} is larger than the limit of ${MAX_HEAD} bytes`);
    if (size > start.length) throw new Refusal(`the bundle is cut short in ${name}`);
    return start.subarray(from, from + length);
  };
  const head = {
    manifest: next(MEMBERS.manifest),
    signatures: next(MEMBERS.signatures),
    index: next(MEMBERS.index),
  };
  return { ...head, size };
}

/** Where a block lies in the file of a bundle whose head takes `headSize` bytes. */
export function placeInBundle(headSize: number, system: Part, block: Pick<Block, 'part' | 'offset'>): number {
  const systemStart = headSize + SECTOR;
  return (block.part === 'system' ? systemStart : systemStart + system.size + SECTOR) + block.offset;
}

/** Names what a bundle installs, however it is signed. The application part holds the system part's hash. */
export function contentId({ app }: UpdateManifest): string {
  return app.sha256;
}
