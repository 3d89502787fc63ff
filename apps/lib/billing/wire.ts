/**
 * How a counter and a mediator prove to each other that they hold the counter's secret. No step
 * depends on a clock, and a replayed request stores nothing new.
 */
import { createHash, createHmac, subtle, timingSafeEqual } from 'node:crypto';

export const ROUTES = { batch: '/v1/batch', status: '/v1/status' } as const;

/** The request carries an `Envelope` as URL-encoded JSON; both request and reply carry a signature. */
export const ENVELOPE_HEADER = 'nettap-envelope';
export const SIGNATURE_HEADER = 'nettap-signature';

export const MAX_BATCH_BYTES = 128_000_000;

/** Milliseconds by which two clocks may differ and still agree. */
export const CLOCK_TOLERANCE = 60_000;
export const MAX_FORMER_SINCE = 8;

/** Signed apart from the body, so that the mediator reads no body from a stranger. */
export interface Envelope {
  counter: string;
  /** Makes each request, and so each signed reply, unique. */
  nonce: string;
  /** The body's SHA-256. */
  digest: string;
  /** Milliseconds to add to a batch's times: what the counter has learnt about its clock since. */
  shift: number;
}

export interface Reply {
  /** "damaged" means that sending the same bytes again cannot help. */
  result: 'stored' | 'duplicate' | 'damaged';
  message?: string;
  /** The mediator's clock. */
  time: number;
  /** The latest time that its clock has ever shown. If `time` is earlier, one of the two is wrong. */
  notBefore?: number;
  /** An operator has vouched for its clock. */
  trusted?: boolean;
}

/** Hashes on another thread, because a batch can take megabytes. */
export async function digestOf(body: Buffer): Promise<string> {
  return Buffer.from(await subtle.digest('SHA-256', body as Buffer<ArrayBuffer>)).toString('hex');
}

function sign(secret: string, ...parts: string[]): string {
  return createHmac('sha256', secret).update(parts.join('\n')).digest('hex');
}

export function signRequest(secret: string, route: string, envelope: string): string {
  return sign(secret, 'nettap request 1', route, envelope);
}

export function signReply(secret: string, requestSignature: string, body: string): string {
  return sign(secret, 'nettap reply 1', requestSignature, body);
}

/** Compares in a time that tells nothing about either text. */
export function sameSecret(given: unknown, expected: string): boolean {
  const hash = (text: string): Buffer => createHash('sha256').update(text).digest();
  return typeof given === 'string' && timingSafeEqual(hash(given), hash(expected));
}
