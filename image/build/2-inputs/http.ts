/** Downloads that resume. */
import { open, stat } from 'node:fs/promises';
import { setTimeout as sleep } from 'node:timers/promises';
import { formatSize } from '../../../apps/lib/config/format-size.ts';
import { Failure } from '../../core/errors.ts';

const STALL_MS = 30_000;
/** Attempts in a row that bring no new byte. */
const MAX_FRUITLESS = 3;
const MAX_SIZE = 2e9;

function reasonOf(error: unknown): string {
  const { message, cause } = error as Error;
  return cause instanceof Error ? cause.message || String((cause as NodeJS.ErrnoException).code) : message;
}

/** A small file, or undefined when the server has none. */
export async function getSmall(url: string, limit: number): Promise<Buffer | undefined> {
  try {
    const response = await fetch(url, { signal: AbortSignal.timeout(STALL_MS) });
    if (response.status === 404) return undefined;
    if (!response.ok) throw new Error(`the server answered ${response.status} ${response.statusText}`);
    let body = Buffer.alloc(0);
    for await (const chunk of response.body ?? []) {
      body = Buffer.concat([body, chunk]);
      if (body.length > limit) throw new Error(`it is larger than the limit of ${formatSize(limit)}`);
    }
    return body;
  } catch (error) {
    throw new Failure(
      `Cannot get ${url}: ${reasonOf(error)}.`,
      'nettap fetch --from takes a mirror or a folder.',
    );
  }
}

async function attempt(
  url: string,
  path: string,
  have: number,
  report: (detail: string) => void,
): Promise<void> {
  const abort = new AbortController();
  const stall = setTimeout(() => abort.abort(new Error('the server stopped sending')), STALL_MS);
  try {
    const headers = { 'accept-encoding': 'identity', ...(have > 0 && { range: `bytes=${have}-` }) };
    const response = await fetch(url, { headers, signal: abort.signal });
    // Nothing lies past what is here already. The caller's hash check decides whether it is whole.
    if (response.status === 416) return;
    if (!response.ok) throw new Error(`the server answered ${response.status} ${response.statusText}`);
    let size = response.status === 206 ? have : 0;
    const total = size + Number(response.headers.get('content-length'));
    await using file = await open(path, size > 0 ? 'a' : 'w');
    for await (const chunk of response.body ?? []) {
      stall.refresh();
      size += chunk.length;
      if (size > MAX_SIZE) throw new Failure(`${url} is larger than the limit of ${formatSize(MAX_SIZE)}.`);
      await file.appendFile(chunk);
      report(total >= size ? `${formatSize(size)} of ${formatSize(total)}` : formatSize(size));
    }
  } finally {
    clearTimeout(stall);
  }
}

/** Completes the file at `path`, which may hold the start of it from an earlier run. */
export async function download(url: string, path: string, report: (detail: string) => void): Promise<void> {
  const sizeNow = async (): Promise<number> => (await stat(path).catch(() => undefined))?.size ?? 0;
  let best = await sizeNow();
  for (let fruitless = 0; ; ) {
    try {
      return await attempt(url, path, await sizeNow(), report);
    } catch (error) {
      if (error instanceof Failure) throw error;
      const size = await sizeNow();
      fruitless = size > best ? 0 : fruitless + 1;
      best = Math.max(best, size);
      if (fruitless === MAX_FRUITLESS) {
        throw new Failure(
          `Cannot get ${url}: ${reasonOf(error)}.`,
          'Run the command again: it resumes where it stopped.',
        );
      }
      await sleep(250 * fruitless);
    }
  }
}
