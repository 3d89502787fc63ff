/** A channel's pointer: the small signed file that names a board's newest bundle. See docs/operate/updates.md. */
import { SECTOR } from './block-io.ts';
import { isDigest, isPart, MAX_HEAD, type Part, parseDocument, Refusal } from './bundle.ts';
import { isSignedBy, type Signer, signWith } from './keys.ts';
import { isVersion } from './version.ts';

const CHANNEL_TYPE = 'nettap-channel';
const CHANNEL_FORMAT = 1;
/** In the board's folder. */
export const POINTER_NAME = 'latest';
export const MAX_POINTER = 8192;

export interface Pointer {
  board: string;
  version: string;
  /** The `contentId` of the bundle. */
  content: string;
  /** The start of the bundle's file, up to the end of the index. */
  head: Part;
}

/** The bundle's file, beside the pointer. Its name changes with its bytes, so caches may keep it for ever. */
export function bundleName({ version, head }: Pointer): string {
  // Some object stores read a plus sign in a URL as a space.
  return `${version.replace('+', '_')}-${head.sha256.slice(0, 16)}.tar`;
}

/** A line of JSON and a line of signatures, in one file so that no cache can pair the wrong two. */
export async function encodePointer(pointer: Pointer, keys: Signer[]): Promise<Buffer> {
  const json = JSON.stringify({ type: CHANNEL_TYPE, format: CHANNEL_FORMAT, ...pointer });
  return Buffer.from(`${json}\n${(await signWith(keys, Buffer.from(json))).toString('base64')}\n`);
}

const linesOf = (file: Buffer): string[] => file.toString().split(/\r?\n/);

/** It does not look at the signatures. */
export function parsePointer(file: Buffer): Pointer {
  const json = Buffer.from(linesOf(file)[0]);
  const { board, version, content, head } = parseDocument<Pointer>(
    json,
    'the channel',
    CHANNEL_TYPE,
    CHANNEL_FORMAT,
  );
  const sound =
    typeof board === 'string' &&
    isVersion(version) &&
    isDigest(content) &&
    isPart(head, SECTOR) &&
    head.size <= MAX_HEAD;
  if (!sound) throw new Refusal('the channel has a wrong field');
  return { board, version, content, head };
}

export function verifiedPointer(file: Buffer, trusted: string[]): Pointer {
  const [json, signatures = ''] = linesOf(file);
  if (isSignedBy(trusted, Buffer.from(json), Buffer.from(signatures, 'base64'))) return parsePointer(file);
  throw new Refusal('the channel is not signed by a key that this appliance trusts');
}
