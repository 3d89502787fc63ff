/** A channel on loopback whose answers a test can change. */
import { once } from 'node:events';
import { existsSync, readFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { join } from 'node:path';
import { openBundle } from '../../../image/fleet/update/bundle.ts';
import { publish } from '../../../image/fleet/update/publish.ts';
import { temporaryDirectory } from '../cli.ts';
import { KEY } from './unit.ts';

/** Sends the range that was asked for, or its first `most` bytes. */
export function answerRange({ headers }, response, bytes, most = Infinity) {
  const [, first, last] = /(\d+)-(\d+)/.exec(headers.range ?? '')?.map(Number) ?? [];
  if (last === undefined) return response.end(bytes);
  const end = Math.min(last + 1, first + most);
  response.writeHead(206, { 'content-range': `bytes ${first}-${end - 1}/${bytes.length}` });
  response.end(bytes.subarray(first, end));
}

/** `update` is a board's settings for it. Replace `answer` to change the server. */
export async function serveChannel() {
  const server = createServer((request, response) => {
    site.requests.push(request);
    const file = join(site.root, request.url);
    if (existsSync(file)) site.answer(request, response, readFileSync(file));
    else response.writeHead(404).end();
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const site = {
    root: temporaryDirectory(),
    requests: [],
    answer: answerRange,
    update: { channel: `http://127.0.0.1:${server.address().port}` },
    put: (bundle, percent) => publish(site.root, [openBundle(bundle)], [KEY.key], percent),
    [Symbol.dispose]: () => server.close().closeAllConnections(),
  };
  return site;
}
