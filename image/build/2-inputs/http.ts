/** Downloads that resume, through the proxies that the environment names. */
import { createReadStream, existsSync } from 'node:fs';
import { open, stat } from 'node:fs/promises';
import type { IncomingMessage } from 'node:http';
import { setTimeout as sleep } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';
import { formatSize } from '../../../apps/lib/config/format-size.ts';
import { Failure } from '../../core/errors.ts';

const STALL_MS = 30_000;
/** Attempts in a row that bring no new byte. */
const MAX_FRUITLESS = 3;
const MAX_SIZE = 2e9;
const MAX_REDIRECTS = 10;

/** For a scheme that the environment names no proxy for. */
export const fallbackProxies: Record<string, string | undefined> = {};

/** The server was reached, and has no such file. */
export class NotFound extends Failure {}

interface Answer {
  status: number;
  length: number;
  body: AsyncIterable<Buffer>;
}

const variable = (name: string): string | undefined =>
  process.env[name] || process.env[name.toUpperCase()] || undefined;
const withoutPassword = (url: string): string => url.replace(/\/\/[^/]*@/, '//');

function proxyFor(url: string): string | undefined {
  const [scheme] = url.split(':');
  if (scheme === 'file') return undefined;
  const proxy = variable(`${scheme}_proxy`) ?? variable('all_proxy') ?? fallbackProxies[scheme];
  return proxy && !proxy.includes('://') ? `http://${proxy}` : proxy;
}

async function send(url: string, headers: Record<string, string>): Promise<IncomingMessage> {
  const secure = url.startsWith('https:');
  const { Agent, get } = secure ? await import('node:https') : await import('node:http');
  const proxy = proxyFor(url);
  if (proxy && !/^https?:/.test(proxy)) throw new Error('only http and https proxies are supported');
  const proxyEnv = { http_proxy: proxy, https_proxy: proxy, no_proxy: variable('no_proxy') };
  // A company's own authority is in the system's store, where apt and curl find it.
  const { getCACertificates } = await import('node:tls');
  const ca = secure ? [...getCACertificates(), ...getCACertificates('system')] : undefined;
  const agent = new Agent({ proxyEnv, ca, timeout: STALL_MS } as object);
  return new Promise((resolve, reject) => {
    let response: IncomingMessage | undefined;
    const request = get(url, { agent, headers, timeout: STALL_MS }, (answer) => {
      response = answer;
      resolve(answer);
    });
    request
      .on('error', reject)
      .on('timeout', () => (response ?? request).destroy(new Error('the server does not answer')));
  });
}

/** Resolves to the bytes from `from` on, if the server does ranges, and else to all. */
async function ask(url: string, from: number = 0, redirects: number = 0): Promise<Answer> {
  const absent = (reason: string): NotFound => new NotFound(`Cannot get ${withoutPassword(url)}: ${reason}.`);
  if (url.startsWith('file:')) {
    if (!existsSync(fileURLToPath(url))) throw absent('there is no such file');
    return { status: 200, length: 0, body: createReadStream(fileURLToPath(url)) };
  }
  const response = await send(url, {
    'user-agent': 'nettap',
    'accept-encoding': 'identity',
    ...(from > 0 && { range: `bytes=${from}-` }),
  });
  const { statusCode: status = 0, statusMessage, headers } = response;
  if (status < 300) return { status, length: Number(headers['content-length'] ?? 0), body: response };
  response.destroy();
  const next = status < 400 && headers.location && new URL(headers.location, url).href;
  if (next && /^https?:/.test(next) && redirects < MAX_REDIRECTS) return ask(next, from, redirects + 1);
  // Nothing lies past what is here already. The caller's hash check decides whether it is whole.
  if (status === 416) return { status: 206, length: 0, body: (async function* () {})() };
  const reason = `the server answered ${status} ${statusMessage}`;
  throw status === 404 || status === 410 ? absent(reason) : new Error(reason);
}

function failure(url: string, error: unknown, hint?: string): Failure {
  if (error instanceof Failure) return error;
  const { message, code } = error as NodeJS.ErrnoException;
  const proxy = proxyFor(url);
  const way = proxy ? ` (the proxy is ${withoutPassword(proxy)})` : '';
  return new Failure(
    `Cannot get ${withoutPassword(url)}${way}: ${withoutPassword(message || String(code))}.`,
    hint,
  );
}

/** A small file, or undefined when the server has none. */
export async function getSmall(url: string, limit: number, hint?: string): Promise<Buffer | undefined> {
  try {
    let body = Buffer.alloc(0);
    for await (const chunk of (await ask(url)).body) {
      body = Buffer.concat([body, chunk]);
      if (body.length > limit) throw new Error(`it is larger than the limit of ${formatSize(limit)}`);
    }
    return body;
  } catch (error) {
    if (error instanceof NotFound) return undefined;
    throw failure(url, error, hint);
  }
}

async function attempt(
  url: string,
  path: string,
  have: number,
  report: (detail: string) => void,
): Promise<void> {
  const { status, length, body } = await ask(url, have);
  let size = status === 206 ? have : 0;
  const total = size + length;
  await using file = await open(path, size > 0 ? 'a' : 'w');
  for await (const chunk of body) {
    size += chunk.length;
    if (size > MAX_SIZE) throw new Failure(`${url} is larger than the limit of ${formatSize(MAX_SIZE)}.`);
    await file.appendFile(chunk);
    report(total >= size ? `${formatSize(size)} of ${formatSize(total)}` : formatSize(size));
  }
}

/** Completes the file at `path`, which may hold the start of it from an earlier run. */
export async function download(
  url: string,
  path: string,
  report: (detail: string) => void,
  hint?: string,
): Promise<void> {
  const sizeNow = async (): Promise<number> => (await stat(path).catch(() => undefined))?.size ?? 0;
  let best = await sizeNow();
  for (let fruitless = 0; ; ) {
    try {
      return await attempt(url, path, await sizeNow(), report);
    } catch (error) {
      const size = await sizeNow();
      fruitless = size > best ? 0 : fruitless + 1;
      best = Math.max(best, size);
      if (error instanceof Failure || fruitless === MAX_FRUITLESS) throw failure(url, error, hint);
      await sleep(250 * fruitless);
    }
  }
}
