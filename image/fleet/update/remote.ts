/** An appliance, as seen through its management port. */
import { once } from 'node:events';
import { type ClientRequest, request as httpRequest, type IncomingMessage } from 'node:http';
import { isIPv6 } from 'node:net';
import { createInterface } from 'node:readline';
import { setTimeout as sleep } from 'node:timers/promises';
import { connect, type TLSSocket } from 'node:tls';
import { backOff } from '../../../apps/lib/back-off.ts';
import { messageOf } from '../../../apps/lib/files.ts';
import { fingerprintOf, type Signer } from '../../../overlay/formats/keys.ts';
import { DEFAULT_PORT, endpointOf } from '../../../overlay/formats/management.ts';
import {
  type Attempt,
  authorization,
  CONFIRM_PATH,
  channelBinding,
  HEAD_SIZE_HEADER,
  type Outcome,
  PROOF_HEADER,
  type Proof,
  type Reply,
  ROLLBACK_PATH,
  type Run,
  SUBJECTS,
  UPDATE_PATH,
  type UpdateStatus,
} from '../../../overlay/formats/requests.ts';
import type { Status } from '../../../overlay/formats/status.ts';
import { Reader } from '../../../overlay/formats/stream-reader.ts';
import { BadInput, Failure } from '../../core/errors.ts';
import { sha256 } from '../../core/hash.ts';
import { type Bundle, readBlock } from './bundle.ts';

export type FullStatus = Status & { update: UpdateStatus };
export type Report = (detail: string) => void;

const MAX_ANSWER = 1024 * 1024;
const STATUS_LIMIT_MS = 15_000;
/** An appliance reports as it works, but a slow card may take long over one flush. */
const SILENCE_LIMIT_MS = 300_000;
const POLL_MS = { first: 20, usual: 500 };
const STARTING_POLLS = 240;
const STALE_NONCE = 409;
const NONCE_TRIES = 3;

/** A signed request. */
export interface Question {
  path: string;
  keys: Signer[];
  subject?: string;
  /** It goes in TLS. A function is told the unit's fingerprint first, and throws to send nothing. */
  secret?: true | ((fingerprint: string) => void);
  headers?: Record<string, string>;
  /** Milliseconds of silence that end it. */
  limit?: number;
  /** Writes the body, and ends it now or later. */
  begin?(request: ClientRequest): void;
  /** Sees every line of the answer. */
  hear?(reply: Reply, request: ClientRequest): void;
}

export interface Watch<T> {
  /** In milliseconds. */
  limit: number;
  report: Report;
  /** They confirm a trial for which `isOurs` holds. */
  keys?: Signer[];
  isOurs?(status: FullStatus): boolean;
  /** Where the unit will be if its address changes. What answers there counts only if `isOurs`. */
  movedTo?: Remote;
  /** Ends the watch with a result, or by throwing. */
  verdict(status: FullStatus): T | undefined;
}

/** What an appliance says is shown on a terminal, so it loses its control characters. Settings keep theirs. */
function parseAnswer<T>(text: string): T | undefined {
  const printable = (_: string, value: unknown): unknown =>
    typeof value === 'string' ? value.replace(/\p{Cc}/gu, ' ') : value;
  try {
    return JSON.parse(text, text.startsWith('{"description"') ? undefined : printable);
  } catch {
    return undefined;
  }
}

async function bodyOf<T>(response: IncomingMessage): Promise<T | undefined> {
  return parseAnswer((await new Reader(response).upTo(MAX_ANSWER)).toString());
}

const causeOf = (error: unknown): string => messageOf(error) || String((error as NodeJS.ErrnoException).code);

function originOf(host: string): string {
  const [, name, port] =
    /^(?:http:\/\/)?([\w.-]+|\[[\da-f:.]+\])(?::(\d+))?\/?$/i.exec(isIPv6(host) ? `[${host}]` : host) ?? [];
  const origin = `http://${name}:${port ?? DEFAULT_PORT}`;
  if (name && URL.canParse(origin) && !/\.(tar|img)$/.test(name)) return origin;
  throw new BadInput(
    `${JSON.stringify(host)} is not a host.`,
    'Give a name or an address, perhaps with a port: pop-3, 192.0.2.10:8080, [2001:db8::1]:8080. A bundle follows --bundle.',
  );
}

export class Remote {
  readonly host: string;
  readonly origin: string;
  /** Bytes of the bundle that the last push sent. */
  sent = 0;
  /** The address that the last request in TLS went to. */
  address: string | undefined;

  constructor(host: string) {
    this.host = host;
    this.origin = originOf(host);
  }

  /** The name or address, and the port. */
  get authority(): string {
    return this.origin.slice('http://'.length);
  }

  async status(limit: number = STATUS_LIMIT_MS): Promise<FullStatus> {
    const request = this.#open('GET', '/status', {}, limit).end();
    let status: FullStatus | undefined;
    try {
      status = await bodyOf((await once(request, 'response'))[0]);
    } catch (error) {
      throw new Failure(`it does not answer: ${causeOf(error)}`);
    } finally {
      request.destroy();
    }
    if (typeof status?.update?.nonce === 'string' && /^\w[\w.-]*$/.test(status.board)) return status;
    throw new Failure('what answers there is no nettap appliance');
  }

  /** Undefined when the appliance runs this bundle already. Otherwise it now reboots. */
  async push(bundle: Bundle, keys: Signer[], report?: Report, proof?: Proof): Promise<Attempt | undefined> {
    const { attempt } = await this.ask({
      path: UPDATE_PATH,
      keys,
      subject: sha256(bundle.head.manifest),
      headers: { [HEAD_SIZE_HEADER]: String(bundle.start.length), ...(proof && { [PROOF_HEADER]: proof }) },
      begin: (request) => {
        this.sent = bundle.start.length;
        request.write(bundle.start);
      },
      hear: ({ progress, need }, request) => {
        if (progress) report?.(progress);
        // Not awaited: the appliance may refuse a block while the rest are on their way.
        if (need) this.#send(request, bundle, need).catch((cause) => request.destroy(cause));
      },
    });
    return attempt;
  }

  /** The answer has `cancelled` when a change was under way, and else `attempt`. */
  rollBack(keys: Signer[], proof?: Proof): Promise<Reply> {
    return this.ask({ path: ROLLBACK_PATH, keys, headers: proof && { [PROOF_HEADER]: proof } });
  }

  /** Waits through the reboots. `limit` is in milliseconds. */
  outcome(
    { id }: Attempt,
    limit: number,
    report: Report,
    confirming: Pick<Watch<never>, 'keys' | 'movedTo'> = {},
  ): Promise<{ last: Outcome; status: FullStatus }> {
    return this.watch({
      ...{ limit, report, ...confirming },
      isOurs: ({ update }) => update.unconfirmed === id || update.last?.id === id,
      verdict(status) {
        const { last, state } = status.update;
        if (last?.id === id && state !== 'rebooting') return { last, status };
        if (state === 'idle')
          throw new Failure(`it runs ${status.version} and has no record of this attempt`);
      },
    });
  }

  /** Polls the status, through reboots, until there is a verdict. */
  async watch<T>({ limit, report, keys, isOurs, movedTo, verdict }: Watch<T>): Promise<T> {
    const look = async (remote: Remote): Promise<T | undefined> => {
      const status = await remote.status(Math.min(limit, STATUS_LIMIT_MS / 3)).catch(() => undefined);
      if (remote === movedTo && !(status && isOurs?.(status))) return undefined;
      const { state = 'no answer', unconfirmed } = status?.update ?? {};
      report(state === 'trial' ? 'on trial' : state);
      if (status && keys && unconfirmed && isOurs?.(status)) await remote.#confirm(keys, unconfirmed);
      return status && verdict(status);
    };
    const deadline = performance.now() + limit;
    for (let polls = 0; performance.now() < deadline; polls++) {
      const result = (movedTo && (await look(movedTo))) ?? (await look(this));
      if (result !== undefined) return result;
      await sleep(backOff(POLL_MS.first, polls, POLL_MS.usual));
    }
    throw new Failure(
      `it gave no verdict within ${limit / 1000} s; what is not confirmed it undoes on its own`,
    );
  }

  /** Resolves to the last line of the answer. */
  async ask(question: Question): Promise<Reply> {
    const { path, keys, subject = SUBJECTS.none, secret, limit = SILENCE_LIMIT_MS } = question;
    for (let tries = 1; ; tries++) {
      let socket: TLSSocket | undefined;
      let request: ClientRequest | undefined;
      try {
        if (secret) socket = await this.#connectTls(secret);
        const nonce = socket ? channelBinding(socket) : await this.#nonce();
        const headers = {
          ...question.headers,
          authorization: await authorization(keys, { path, subject, nonce }),
        };
        request = this.#open('POST', path, headers, limit, socket);
        if (question.begin) question.begin(request);
        else request.end();
        const [response] = (await once(request, 'response')) as [IncomingMessage];
        if (response.statusCode === 200) return await this.#converse(request, response, question);
        if (response.statusCode === STALE_NONCE && tries < NONCE_TRIES) continue;
        throw new Failure((await bodyOf<Reply>(response))?.error ?? `it answers ${response.statusCode}`);
      } catch (error) {
        throw error instanceof Failure ? error : new Failure(`the connection broke: ${causeOf(error)}`);
      } finally {
        request?.destroy();
        socket?.destroy();
      }
    }
  }

  /** One that is lost is sent again after the next poll. */
  async #confirm(keys: Signer[], subject: string): Promise<void> {
    await this.ask({ path: CONFIRM_PATH, keys, subject, limit: STATUS_LIMIT_MS }).catch((error) => {
      if (error instanceof BadInput) throw error;
    });
  }

  /** No authority vouches for a unit's certificate. The request's signature and `check` take its place. */
  async #connectTls(check: NonNullable<Question['secret']>): Promise<TLSSocket> {
    const options = { minVersion: 'TLSv1.3', rejectUnauthorized: false } as const;
    const socket = connect({ ...endpointOf(this.authority, DEFAULT_PORT), ...options }).on('error', () => {});
    try {
      await once(socket, 'secureConnect', { signal: AbortSignal.timeout(2 * STATUS_LIMIT_MS) });
      this.address = socket.remoteAddress;
      const certificate = socket.getPeerX509Certificate();
      if (!certificate) throw new Error('the server shows no certificate');
      if (check !== true) check(fingerprintOf(certificate.publicKey));
      return socket;
    } catch (error) {
      socket.destroy();
      throw error;
    }
  }

  #open(
    method: string,
    path: string,
    headers: Record<string, string>,
    limit: number,
    socket?: TLSSocket,
  ): ClientRequest {
    const carrier = socket ? { createConnection: () => socket.setTimeout(limit) } : { agent: false };
    const request = httpRequest(this.origin + path, { method, headers, timeout: limit, ...carrier });
    request.on('timeout', () => request.destroy(new Error(`silence for ${limit / 1000} s`)));
    // Whoever waits on the request or its answer is told as well.
    return request.on('error', () => {});
  }

  async #nonce(): Promise<string> {
    for (let polls = 0; ; polls++) {
      const { state, nonce } = (await this.status()).update;
      if (state !== 'starting' || polls === STARTING_POLLS) return nonce;
      await sleep(POLL_MS.usual);
    }
  }

  async #converse(request: ClientRequest, response: IncomingMessage, { hear }: Question): Promise<Reply> {
    // The loop is told of an error too. One that comes after the last line is of no interest.
    for await (const line of createInterface({ input: response }).on('error', () => {})) {
      const reply = parseAnswer<Reply>(line) ?? {};
      const { attempt, current, cancelled, description, change, done, error } = reply;
      hear?.(reply, request);
      if (attempt || current || cancelled || description || change || done) return reply;
      if (error) throw new Failure(error);
    }
    throw new Error('the answer ends early');
  }

  async #send(request: ClientRequest, bundle: Bundle, runs: Run[]): Promise<void> {
    for (const block of runs.flatMap(([first, count]) => bundle.blocks.slice(first, first + count))) {
      this.sent += block.size;
      if (!request.write(readBlock(bundle, block))) await once(request, 'drain');
    }
    request.end();
  }
}
