/** What nettap and an appliance's update agent say to each other. See docs/operate/protocol.md. */
import type { TLSSocket } from 'node:tls';
import { isSignedBy, type Signer, signWith } from './keys.ts';
import type { Access } from './management.ts';
import type { Slot } from './partitions.ts';
import type { Appliance } from './slot.ts';
import type { UnitRecord } from './store.ts';

export const UPDATE_PATH = '/update';
export const ROLLBACK_PATH = '/rollback';
export const CONFIRM_PATH = '/confirm';
export const REBOOT_PATH = '/reboot';
/** These three are served in TLS alone. */
export const DESCRIBE_PATH = '/describe';
export const CONFIGURE_PATH = '/configure';
export const LOGS_PATH = '/logs';
/** An agent that reports none knows only the first two paths. */
export const PROTOCOL = 2;
/** The subjects of requests that name no bundle and no attempt. */
export const SUBJECTS = { none: '-', newData: 'new-data', follow: 'follow' } as const;
export const AUTH_SCHEME = 'Nettap1';
/** How many bytes at the start of an update's body are the bundle's head. */
export const HEAD_SIZE_HEADER = 'nettap-head-size';
/** Holds a `Proof`. */
export const PROOF_HEADER = 'nettap-proof';

/** What shows, besides its channel, that a version on trial is in reach: a signed confirmation, or any GET /status. */
export type Proof = 'signature' | 'status';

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
  state: 'starting' | 'idle' | 'installing' | 'rebooting' | 'trial' | 'configuring' | 'unusable';
  protocol?: number;
  /** Random, and new at each boot. */
  boot?: string;
  /** The `contentId` of what runs. */
  content?: string;
  /** The `id` of the version or settings on trial, until a signed request has confirmed it. */
  unconfirmed?: string;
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
  /** Seconds since the channel last answered, or since boot. */
  channelSilence?: number;
  /** From 0 to 99. A release that is published to more percent than this reaches the unit. */
  percentile?: number;
  /** How the last change of settings ended. One that was undone is forgotten at a reboot. */
  configured?: Configured;
}

export interface Configured {
  id: string;
  result: 'kept' | 'undone';
  reason?: string;
}

/** What the key holder needs to check a change beforehand. */
export interface Description extends Pick<Appliance, 'board' | 'settingsSchema'> {
  record: UnitRecord;
  /** Of the version in the other slot. */
  other?: Access;
  /** The unit's address and the client's, as the unit sees them. */
  address: string;
  peer: string;
}

export interface LogLine {
  /** Counts from 0 in each boot. */
  number: number;
  time: string;
  /** An event's kind, or "stdout" or "stderr". */
  kind: string;
  message: string;
}

export interface Crash {
  boot: number;
  time: string;
  version: string;
  /** How the process ended. */
  outcome: string;
  /** The end of its standard error. */
  lines: string[];
}

/** Blocks that follow each other in the index: the number of the first, and how many. */
export type Run = [first: number, count: number];

/** A line of the answer to a request. The last holds the result, or `error`. */
export interface Reply {
  /** What the appliance is doing. */
  progress?: string;
  /** The client must now send these blocks, in order. */
  need?: Run[];
  /** The appliance reboots to try this. */
  attempt?: Attempt;
  /** It runs this very bundle already. */
  current?: true;
  /** What was stopped in place of a rollback. It comes with `error`, for clients that do not know it. */
  cancelled?: string;
  description?: Description;
  /** The `id` of settings that now go on trial. */
  change?: string;
  crash?: Crash;
  line?: LogLine;
  /** There is nothing more to tell. */
  done?: true;
  error?: string;
}

export interface Claim {
  path: string;
  nonce: string;
  /** The SHA-256 of the manifest that follows, the `id` to confirm, or one of `SUBJECTS`. */
  subject: string;
}

/** The nonce of a request in TLS (RFC 9266). The two ends agree on it only if nobody sits between them. */
export function channelBinding(socket: TLSSocket): string {
  return socket.exportKeyingMaterial(32, 'EXPORTER-Channel-Binding', Buffer.alloc(0)).toString('hex');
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
