/** Reads parts of a file on a web server, and carries on where a connection broke. */

import { once } from 'node:events';
import type { IncomingMessage } from 'node:http';
import { setTimeout as sleep } from 'node:timers/promises';
import { backOff } from '../../apps/lib/back-off.ts';
import { Refusal } from '../formats/bundle.ts';
import { SLOT_BLOCK } from '../formats/slot.ts';
import { Reader } from '../formats/stream-reader.ts';

const SILENCE_LIMIT_MS = 60_000;
const MAX_REDIRECTS = 5;
/** Failures in a row, with no block between them. The next poll starts from what is in the slot. */
const MAX_FAILURES = 4;
const RETRY_MS = 250;
/** A gap up to this, such as a tar header, is read through: it costs less than another request. */
const GAP = 4096;

export interface Span {
  start: number;
  size: number;
}

export async function get(
  url: URL,
  headers: Record<string, string>,
  redirects = 0,
): Promise<IncomingMessage> {
  // TLS takes memory, so it is loaded only for a channel that uses it.
  const { get: send } = process.getBuiltinModule(url.protocol === 'https:' ? 'node:https' : 'node:http');
  // Signatures make the trust. A check of the certificate would let a wrong clock block every update.
  const options = { headers, agent: false, timeout: SILENCE_LIMIT_MS, rejectUnauthorized: false };
  const request = send(url, options);
  request.on('timeout', () => request.destroy(new Error('the server fell silent')));
  request.on('error', () => {});
  const [response] = (await once(request, 'response')) as [IncomingMessage];
  const {
    statusCode = 0,
    headers: { location },
  } = response;
  if (statusCode === 200 || statusCode === 206) return response;
  response.destroy();
  if (location && redirects < MAX_REDIRECTS) return get(new URL(location, url), headers, redirects + 1);
  const Kind = statusCode >= 500 ? Error : Refusal;
  throw new Kind(`${url.host} answers ${statusCode} for ${url.pathname}`);
}

function endOfRun(spans: Span[], first: number): number {
  let end = spans[first].start;
  for (let at = first; at < spans.length && spans[at].start - end <= GAP; at++)
    end = spans[at].start + spans[at].size;
  return end;
}

/** Yields the spans from `first` on that one request brings: all of them, if the server ignores ranges. */
async function* oneRequest(url: URL, spans: Span[], first: number): AsyncGenerator<Buffer> {
  const [start, end] = [spans[first].start, endOfRun(spans, first)];
  const response = await get(url, { range: `bytes=${start}-${end - 1}` });
  const reader = new Reader(response);
  const whole = response.statusCode === 200;
  let position = whole ? 0 : start;
  try {
    for (let at = first; at < spans.length && (whole || spans[at].start < end); at++) {
      const span = spans[at];
      while (position < span.start)
        position += (await reader.take(Math.min(SLOT_BLOCK, span.start - position))).length;
      yield await reader.take(span.size);
      position += span.size;
    }
  } finally {
    response.destroy();
  }
}

/** `spans` must be in the order of the file. */
export async function* download(url: URL, spans: Span[]): AsyncGenerator<Buffer> {
  for (let [done, failures] = [0, 0]; done < spans.length; ) {
    try {
      for await (const data of oneRequest(url, spans, done)) {
        yield data;
        [done, failures] = [done + 1, 0];
      }
    } catch (error) {
      if (error instanceof Refusal || ++failures === MAX_FAILURES) throw error;
      await sleep(backOff(RETRY_MS, failures) * Math.random());
    }
  }
}
