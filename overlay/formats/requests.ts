/** What nettap and an appliance's update agent say to each other. See docs/operate/updates.md. */
import { isSignedBy, type Signer, signWith } from './keys.ts';
import type { Slot } from './partitions.ts';

export const UPDATE_PATH = '/update';
export const ROLLBACK_PATH = '/rollback';
export const AUTH_SCHEME = 'Nettap1';
/** How many bytes at the start of an update's body are the bundle's head. */
export const HEAD_SIZE_HEADER = 'nettap-head-size';

/** An attempt to change the version. */
export interface Attempt {
  /** Random, so that a client can tell its own attempt from another. */
  id: string;
  version: string;
  slot: Slot;
}

export interface Outcome extends Attempt {
  kind: 'update' | 'rollback';
  result: 'kept' | 'rolled-back';
  reason?: string;
}

/** The field `update` of GET /status. */
export interface UpdateStatus {
  state: 'starting' | 'idle' | 'installing' | 'rebooting' | 'trial' | 'unusable';
  /** The next request must be signed over this. */
  nonce: string;
  /** The trusted public keys. */
  keys: string[];
  /** The version in the other slot. */
  other?: string;
  /** How the last attempt ended. */
  last?: Outcome;
  /** What the last poll of the channel found. */
  channel?: string;
}

/** Blocks that follow each other in the index: the number of the first, and how many. */
export type Run = [first: number, count: number];

/** A line of the answer to a request. The last is one of `attempt`, `current` and `error`. */
export interface Reply {
  /** What the appliance is doing. */
  progress?: string;
  /** The client must now send these blocks, in order. */
  need?: Run[];
  /** The appliance reboots to try this. */
  attempt?: Attempt;
  /** It runs this very bundle already. */
  current?: true;
  error?: string;
}

export interface Claim {
  path: string;
  nonce: string;
  /** The SHA-256 of the manifest that follows, or "-" when the request has no body. */
  subject: string;
}

/** It is not JSON, so no signature on it can pass for one on a manifest or a channel. */
function signedText({ path, nonce, subject }: Claim): Buffer {
  return Buffer.from(`${AUTH_SCHEME}\n${path}\n${nonce}\n${subject}\n`);
}

export async function authorization(keys: Signer[], claim: Claim): Promise<string> {
  const signatures = await signWith(keys, signedText(claim));
  return [AUTH_SCHEME, claim.nonce, claim.subject, signatures.toString('base64')].join(' ');
}

/** What an Authorization header claims. Undefined unless a trusted key signed it for this path. */
export function verifiedClaim(trusted: string[], path: string, header: string): Claim | undefined {
  const [scheme, nonce, subject, signatures = ''] = header.split(' ');
  const claim = { path, nonce, subject };
  const signed =
    scheme === AUTH_SCHEME && isSignedBy(trusted, signedText(claim), Buffer.from(signatures, 'base64'));
  return signed ? claim : undefined;
}
