/** The counters' side of the server: see apps/lib/billing/wire.ts. */
import type { IncomingMessage, ServerResponse } from 'node:http';
import {
  digestOf,
  ENVELOPE_HEADER,
  type Envelope,
  MAX_BATCH_BYTES,
  type Reply,
  ROUTES,
  SIGNATURE_HEADER,
  sameSecret,
  signReply,
  signRequest,
} from '../lib/billing/wire.ts';
import { Damaged, MAX_TIME, readStatus, TooNew } from './batch.ts';
import { type Config, secretOf } from './config.ts';
import { Refusal } from './refusal.ts';
import type { Database } from './store/database.ts';
import { storeBatch, storeStatus } from './store/ingest.ts';

const MAX_STATUS_BYTES = 16_384;
/** Bodies held in memory at once. Past it counters are told to come back, and they do. */
const MAX_HELD_BYTES = 4 * MAX_BATCH_BYTES;

function parseEnvelope(text: string): Envelope | undefined {
  try {
    const envelope: Envelope = JSON.parse(decodeURIComponent(text));
    const named = typeof envelope.counter === 'string' && /^\P{Cc}{1,253}$/u.test(envelope.counter);
    return named && Number.isInteger(envelope.shift) && Math.abs(envelope.shift) < MAX_TIME
      ? envelope
      : undefined;
  } catch {
    return undefined;
  }
}

export class Intake {
  private readonly config: Config;
  private readonly database: Database;
  private held = 0;
  private notBefore: number;

  /** `notBefore` is the latest time that our clock is known to have shown. */
  constructor(config: Config, database: Database, notBefore: number) {
    this.notBefore = notBefore;
    this.config = config;
    this.database = database;
  }

  async handle(route: string, request: IncomingMessage, response: ServerResponse): Promise<void> {
    const text = String(request.headers[ENVELOPE_HEADER]);
    const signature = String(request.headers[SIGNATURE_HEADER]);
    const envelope = parseEnvelope(text);
    const secret = envelope && secretOf(this.config, envelope.counter);
    if (!envelope || !secret || !sameSecret(signature, signRequest(secret, route, text))) {
      throw new Refusal(403, 'The counter is unknown or its secret is wrong.');
    }

    const length = Number(request.headers['content-length']);
    const limit = route === ROUTES.batch ? MAX_BATCH_BYTES : MAX_STATUS_BYTES;
    if (!(length <= limit)) throw new Refusal(413, `The body needs a length of at most ${limit} bytes.`);
    if (this.held + length > MAX_HELD_BYTES) throw new Refusal(503, 'The mediator is busy.');
    this.held += length;
    try {
      const body = Buffer.concat(await request.toArray());
      if ((await digestOf(body)) !== envelope.digest)
        throw new Refusal(403, 'The body is not the signed one.');
      const reply = JSON.stringify({ ...(await this.store(route, envelope, body)), ...this.readClock() });
      response.setHeader(SIGNATURE_HEADER, signReply(secret, signature, reply));
      response.setHeader('content-type', 'application/json').end(reply);
    } finally {
      this.held -= length;
    }
  }

  private readClock(): Pick<Reply, 'time' | 'notBefore' | 'trusted'> {
    const time = Date.now();
    this.notBefore = Math.max(this.notBefore, time);
    return { time, notBefore: this.notBefore, trusted: this.config.trustClock };
  }

  private async store(route: string, envelope: Envelope, body: Buffer): Promise<Omit<Reply, 'time'>> {
    try {
      if (route === ROUTES.status) {
        await storeStatus(this.database, envelope.counter, readStatus(body));
        return { result: 'stored' };
      }
      const outcome = await storeBatch(this.database, envelope, body);
      if (outcome.result === 'damaged')
        console.error(`${envelope.counter} sent a damaged batch: ${outcome.message}`);
      return outcome;
    } catch (error) {
      throw error instanceof TooNew || error instanceof Damaged ? new Refusal(400, error.message) : error;
    }
  }
}
