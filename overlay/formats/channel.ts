/** A channel's pointer: the small signed file that names a board's newest bundles. See docs/operate/protocol.md. */
import { hash } from 'node:crypto';
import { SECTOR } from './block-io.ts';
import { isDigest, isPart, MAX_HEAD, type Part, parseDocument, Refusal } from './bundle.ts';
import { isSignedBy, type Signer, signWith } from './keys.ts';
import { isVersion } from './version.ts';

const CHANNEL_TYPE = 'nettap-channel';
const CHANNEL_FORMAT = 1;
/** In the board's folder. */
export const POINTER_NAME = 'latest';
export const MAX_POINTER = 8192;

export interface Release {
  version: string;
  /** The `contentId` of the bundle. */
  content: string;
  /** The start of the bundle's file, up to the end of the index. */
  head: Part;
}

export interface Pointer {
  board: string;
  /** For every unit. Its fields lie at the top of the file, where agents that know no phases look. */
  general?: Release;
  /** For this share of the units, in place of `general`. */
  phased?: Release & { percent: number };
}

/** The bundle's file, beside the pointer. Its name changes with its bytes, so caches may keep it for ever. */
export function bundleName({ version, head }: Release): string {
  // Some object stores read a plus sign in a URL as a space.
  return `${version.replace('+', '_')}-${head.sha256.slice(0, 16)}.tar`;
}

/** From 0 to 99. It ignores the release, so the same units always go first. */
export function percentileOf(unitId: string): number {
  return hash('sha256', unitId, 'buffer').readUInt32BE() % 100;
}

/** A line of JSON and a line of signatures, in one file so that no cache can pair the wrong two. */
export async function encodePointer({ board, general, phased }: Pointer, keys: Signer[]): Promise<Buffer> {
  const json = JSON.stringify({ type: CHANNEL_TYPE, format: CHANNEL_FORMAT, board, ...general, phased });
  return Buffer.from(`${json}\n${(await signWith(keys, Buffer.from(json))).toString('base64')}\n`);
}

const linesOf = (file: Buffer): string[] => file.toString().split(/\r?\n/);

function wrongField(): never {
  throw new Refusal('the channel has a wrong field');
}

function releaseOf({ version, content, head }: Partial<Release>): Release {
  const sound = isVersion(version) && isDigest(content) && isPart(head, SECTOR) && head.size <= MAX_HEAD;
  return sound ? { version, content, head } : wrongField();
}

/** It does not look at the signatures. */
export function parsePointer(file: Buffer): Pointer {
  const json = Buffer.from(linesOf(file)[0]);
  const fields = parseDocument<Pointer & Partial<Release>>(json, 'the channel', CHANNEL_TYPE, CHANNEL_FORMAT);
  const { board, phased, version } = fields;
  if (typeof board !== 'string' || (phased && !Number.isInteger(phased.percent))) wrongField();
  return {
    board,
    ...((version !== undefined || !phased) && { general: releaseOf(fields) }),
    ...(phased && { phased: { ...releaseOf(phased), percent: phased.percent } }),
  };
}

export function verifiedPointer(file: Buffer, trusted: string[]): Pointer {
  const [json, signatures = ''] = linesOf(file);
  if (isSignedBy(trusted, Buffer.from(json), Buffer.from(signatures, 'base64'))) return parsePointer(file);
  if (!json.startsWith('{'))
    throw new Refusal('the server sends something that nettap publish did not write');
  throw new Refusal('the channel is not signed by a key that this appliance trusts');
}
