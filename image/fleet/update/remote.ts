/** An appliance, as seen through its management port. */

import { once } from 'node:events';
import { type ClientRequest, request as httpRequest, type IncomingMessage } from 'node:http';
import { isIPv6 } from 'node:net';
import { createInterface } from 'node:readline';
import { setTimeout as sleep } from 'node:timers/promises';
import { messageOf } from '../../../apps/lib/files.ts';
import type { Signer } from '../../../overlay/formats/keys.ts';
import {
  type Attempt,
  authorization,
  HEAD_SIZE_HEADER,
  type Outcome,
  type Reply,
  ROLLBACK_PATH,
  type Run,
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

/** As in boards/schema.json. */
const DEFAULT_PORT = 8080;
const MAX_ANSWER = 1024 * 1024;
const STATUS_LIMIT_MS = 15_000;
/** An appliance reports as it works, but a slow card may take long over one flush. */
const SILENCE_LIMIT_MS = 300_000;
const POLL_MS = 500;
const STARTING_POLLS = 240;
const STALE_NONCE = 409;
const NONCE_TRIES = 3;

/** What an appliance says is shown on a terminal, so it loses its control characters. */
function parseAnswer<T>(text: string): T | undefined {
  try {
    return JSON.parse(text, (_, value) =>
      typeof value === 'string' ? value.replace(/\p{Cc}/gu, ' ') : value,
    );
  } catch {
    return undefined;
  }
}

async function bodyOf<T>(response: IncomingMessage): Promise<T | undefined> {
  return parseAnswer((await new Reader(response).upTo(MAX_ANSWER)).toString());
}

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

  constructor(host: string) {
    this.host = host;
    this.origin = originOf(host);
  }

  async status(limit: number = STATUS_LIMIT_MS): Promise<FullStatus> {
    const request = this.#open('GET', '/status', {}, limit).end();
    let status: FullStatus | undefined;
    try {
      status = await bodyOf((await once(request, 'response'))[0]);
    } catch (error) {
      throw new Failure(`it does not answer: ${messageOf(error) || (error as NodeJS.ErrnoException).code}`);
    } finally {
      request.destroy();
    }
    if (typeof status?.update?.nonce === 'string' && /^\w[\w.-]*$/.test(status.board)) return status;
    throw new Failure('what answers there is no nettap appliance');
  }

  /** Undefined when the appliance runs this bundle already. Otherwise it now reboots. */
  push(bundle: Bundle, keys: Signer[], report: Report = () => {}): Promise<Attempt | undefined> {
    return this.#ask(UPDATE_PATH, keys, report, bundle);
  }

  async rollBack(keys: Signer[]): Promise<Attempt> {
    return (await this.#ask(ROLLBACK_PATH, keys, () => {})) as Attempt;
  }

  /** Waits through the reboots. `limit` is in milliseconds. */
  async outcome(
    { id }: Attempt,
    limit: number,
    report: Report,
  ): Promise<{ last: Outcome; status: FullStatus }> {
    const deadline = performance.now() + limit;
    for (; performance.now() < deadline; await sleep(POLL_MS)) {
      const status = await this.status(STATUS_LIMIT_MS / 3).catch(() => undefined);
      const { last, state = 'rebooting' } = status?.update ?? {};
      report(state === 'trial' ? 'on trial' : state);
      if (status && last?.id === id) return { last, status };
      if (state === 'idle') throw new Failure(`it runs ${status?.version} and has no record of this attempt`);
    }
    throw new Failure(`it gave no verdict within ${limit / 1000} s; it keeps or rolls back on its own`);
  }

  #open(method: string, path: string, headers: Record<string, string>, limit: number): ClientRequest {
    const request = httpRequest(this.origin + path, { method, headers, agent: false, timeout: limit });
    request.on('timeout', () => request.destroy(new Error(`silence for ${limit / 1000} s`)));
    // Whoever waits on the request or its answer is told as well.
    return request.on('error', () => {});
  }

  async #nonce(): Promise<string> {
    for (let polls = 0; ; polls++) {
      const { state, nonce } = (await this.status()).update;
      if (state !== 'starting' || polls === STARTING_POLLS) return nonce;
      await sleep(POLL_MS);
    }
  }

  async #ask(path: string, keys: Signer[], report: Report, bundle?: Bundle): Promise<Attempt | undefined> {
    const subject = bundle ? sha256(bundle.head.manifest) : '-';
    for (let tries = 1; ; tries++) {
      const headers = {
        authorization: await authorization(keys, { path, subject, nonce: await this.#nonce() }),
        ...(bundle && { [HEAD_SIZE_HEADER]: String(bundle.start.length) }),
      };
      const request = this.#open('POST', path, headers, SILENCE_LIMIT_MS);
      this.sent = bundle?.start.length ?? 0;
      if (bundle) request.write(bundle.start);
      else request.end();
      try {
        const [response] = (await once(request, 'response')) as [IncomingMessage];
        if (response.statusCode === 200) return await this.#converse(request, response, report, bundle);
        if (response.statusCode === STALE_NONCE && tries < NONCE_TRIES) continue;
        throw new Failure((await bodyOf<Reply>(response))?.error ?? `it answers ${response.statusCode}`);
      } catch (error) {
        throw error instanceof Failure ? error : new Failure(`the connection broke: ${messageOf(error)}`);
      } finally {
        request.destroy();
      }
    }
  }

  async #converse(
    request: ClientRequest,
    response: IncomingMessage,
    report: Report,
    bundle?: Bundle,
  ): Promise<Attempt | undefined> {
    // The loop is told of an error too. One that comes after the last line is of no interest.
    for await (const line of createInterface({ input: response }).on('error', () => {})) {
      const { progress, need, attempt, current, error } = parseAnswer<Reply>(line) ?? {};
      if (error) throw new Failure(error);
      if (attempt || current) return attempt;
      if (progress) report(progress);
      // Not awaited: the appliance may refuse a block while the rest are on their way.
      if (need && bundle) this.#send(request, bundle, need).catch((cause) => response.destroy(cause));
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

/** Each appliance once, in the order given. */
export function remotesOf(hosts: string[]): Remote[] {
  const remotes = hosts.map((host) => new Remote(host));
  return remotes.filter(({ origin }, at) => remotes.findIndex((other) => other.origin === origin) === at);
}

const SURVEY_WIDTH = 64;

/** The status of each, or why there is none. */
export async function survey(remotes: Remote[]): Promise<(FullStatus | Failure)[]> {
  const answers: (FullStatus | Failure)[] = [];
  for (let at = 0; at < remotes.length; at += SURVEY_WIDTH) {
    const asked = remotes
      .slice(at, at + SURVEY_WIDTH)
      .map((remote) => remote.status().catch((error) => error));
    answers.push(...(await Promise.all(asked)));
  }
  return answers;
}
