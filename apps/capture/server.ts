/** Hands out the capture over HTTP, to those who know the token. */

import { type FileHandle, open } from 'node:fs/promises';
import { createServer, type IncomingMessage, type Server, type ServerResponse } from 'node:http';
import { pipeline } from 'node:stream/promises';
import { hasBearerToken } from '../lib/bearer.ts';
import type { Net } from '../lib/index.ts';
import { wholeBlocks } from './blocks.ts';
import type { Recorder } from './recorder.ts';
import type { Settings } from './settings.ts';

const MOST_CONNECTIONS = 8;
const HEADERS_LIMIT_MS = 10_000;
const PCAPNG = { 'content-type': 'application/x-pcapng' };

/** Files of pcapng, one after another, are one file of pcapng. Open files outlive their turn in the ring. */
async function sendStored(recorder: Recorder, response: ServerResponse): Promise<void> {
  await using handles = new AsyncDisposableStack();
  const files: FileHandle[] = [];
  for (const path of await recorder.paths()) {
    const file = await open(path).catch(() => undefined);
    if (file) files.push(handles.use(file));
  }
  async function* content(): AsyncGenerator<Buffer> {
    if (files.length === 0) yield recorder.header;
    for (const file of files) yield* wholeBlocks(file.createReadStream({ autoClose: false }));
  }
  await pipeline(content, response.writeHead(200, PCAPNG));
}

export function serve(net: Net, recorder: Recorder, token: string, listen: Settings['listen']): Server {
  const answer = ({ method, url, headers }: IncomingMessage, response: ServerResponse): void => {
    if (!hasBearerToken(headers, token)) {
      response.writeHead(401, { 'www-authenticate': 'Bearer' }).end('Send the token as a bearer token.\n');
    } else if (method === 'GET' && url === '/live.pcapng') recorder.watch(response.writeHead(200, PCAPNG));
    else if (method === 'GET' && url === '/stored.pcapng') {
      sendStored(recorder, response).catch(() => response.destroy());
    } else response.writeHead(404).end('There are /stored.pcapng and /live.pcapng.\n');
  };
  const server = createServer({ headersTimeout: HEADERS_LIMIT_MS }, answer);
  server.maxConnections = MOST_CONNECTIONS;
  // The link matters more than the downloads.
  server.on('error', ({ message }) => net.log(`capture: no downloads: ${message}`));
  return server.listen(listen.port + net.instance, listen.address);
}
