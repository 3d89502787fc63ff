/** One GET, as CDNs, front ends and proxies expect it. */
import { once } from 'node:events';
import type { Agent, IncomingMessage } from 'node:http';
import { pipeline, type Readable } from 'node:stream';
import { createGunzip } from 'node:zlib';
import { Refusal } from '../formats/bundle.ts';
import { NO_AUTHORITIES } from '../services/identity.ts';

const SILENCE_LIMIT_MS = 60_000;
const MAX_REDIRECTS = 5;
const REDIRECTS = [301, 302, 303, 307, 308];
/** Request Timeout, Too Early and Too Many Requests: like the 5xx, they may not last. */
const PASSING = [408, 425, 429];
/** A server that asks for more is mistaken, and must not keep updates away for ever. */
const LONGEST_RETRY_AFTER_MS = 24 * 3600_000;

/** The server cannot answer now. */
export class Unavailable extends Error {
  /** Milliseconds for which it asked to be left alone. */
  retryAfter = 0;
}

export interface Body {
  stream: Readable;
  /** Where in the file the stream starts, and where it ends if that is before the file does. */
  start: number;
  end: number;
  /** Lets the connection serve the next request if the body was read to its end, and else closes it. */
  close(): Promise<void>;
}

/** A date counts from the server's own, so that the unit's clock plays no part (RFC 9110, 10.2.3). */
function retryAfterOf({ headers: { 'retry-after': text = '', date = '' } }: IncomingMessage): number {
  const wait = /^\d+$/.test(text) ? 1000 * Number(text) : Date.parse(text) - (Date.parse(date) || Date.now());
  return Math.min(Math.max(wait || 0, 0), LONGEST_RETRY_AFTER_MS);
}

function bodyOf(response: IncomingMessage): Body {
  const { 'content-encoding': encoding = 'identity', 'content-range': range = '' } = response.headers;
  const [, first, last] = /^bytes (\d+)-(\d+)\//i.exec(range) ?? [];
  const partial = response.statusCode === 206;
  // Object stores send a file that was stored compressed as it is, whatever the request says.
  const gzipped = /^(x-)?gzip$/i.test(encoding) && !partial;
  if (!gzipped && !/^identity$/i.test(encoding))
    throw new Refusal(`the server encodes its answer with ${encoding.slice(0, 20)}, though asked not to`);
  if (partial && !last) throw new Refusal('the server sends a part of the file and does not say which');
  return {
    stream: gzipped ? pipeline(response, createGunzip(), () => {}) : response,
    start: partial ? Number(first) : 0,
    end: partial ? Number(last) + 1 : Number.POSITIVE_INFINITY,
    async close() {
      if (response.complete && !response.destroyed) await once(response.resume(), 'close').catch(() => {});
      response.destroy();
    },
  };
}

/** Keeps its connections until it is disposed of. */
export class HttpClient implements Disposable {
  readonly signal: AbortSignal;
  readonly #userAgent: string;
  readonly #agents = new Map<string, Agent>();

  constructor(userAgent: string, signal: AbortSignal) {
    this.#userAgent = userAgent;
    this.signal = signal;
  }

  async get(url: URL, headers: Record<string, string>, redirects = 0): Promise<Body> {
    const response = await this.#request(url, headers);
    const { statusCode = 0 } = response;
    try {
      if (statusCode === 200 || statusCode === 206) return bodyOf(response);
    } catch (error) {
      response.destroy();
      throw error;
    }
    response.destroy();
    const { location } = response.headers;
    if (location && REDIRECTS.includes(statusCode) && redirects < MAX_REDIRECTS)
      return this.get(new URL(location, url), headers, redirects + 1);
    const message = `the server answers ${statusCode} for /${url.pathname.split('/').slice(-2).join('/')}`;
    if (statusCode < 500 && !PASSING.includes(statusCode)) throw new Refusal(message);
    throw Object.assign(new Unavailable(message), { retryAfter: retryAfterOf(response) });
  }

  [Symbol.dispose](): void {
    for (const agent of this.#agents.values()) agent.destroy();
  }

  async #request(url: URL, headers: Record<string, string>): Promise<IncomingMessage> {
    // TLS takes memory, so it is loaded only for a channel that uses it.
    const http = process.getBuiltinModule(url.protocol === 'https:' ? 'node:https' : 'node:http');
    if (!this.#agents.has(url.protocol)) this.#agents.set(url.protocol, new http.Agent({ keepAlive: true }));
    const options = {
      headers: { 'user-agent': this.#userAgent, accept: '*/*', 'accept-encoding': 'identity', ...headers },
      agent: this.#agents.get(url.protocol),
      signal: this.signal,
      timeout: SILENCE_LIMIT_MS,
      // Signatures make the trust. A check of the certificate would let a wrong clock block every update.
      ...NO_AUTHORITIES,
    };
    const request = http.get(url, options);
    request.on('timeout', () => request.destroy(new Error('the server fell silent')));
    request.on('error', () => {});
    return (await once(request, 'response'))[0];
  }
}
