/** An application's own HTTP server, on the management network. */
import { createServer, type Server, type ServerResponse } from 'node:http';
import type { Net } from './api.ts';
import { hasBearerToken } from './bearer.ts';

const MAX_CONNECTIONS = 8;
/** For a client that has not yet asked for a page. */
const IDLE_LIMIT_MS = 10_000;

/** What answers a GET, by path. */
export type Pages = Record<string, (response: ServerResponse) => void>;

export function sendJson(response: ServerResponse, status: number, body: object): void {
  response.writeHead(status, { 'content-type': 'application/json' }).end(`${JSON.stringify(body)}\n`);
}

/** Without a token, the pages are open. An error is only logged, since the link matters more. */
export function pageServer(net: Net, token: string | undefined, pages: Pages): Server {
  const server = createServer(({ method, url = '', headers }, response) => {
    if (token && !hasBearerToken(headers, token)) {
      response.setHeader('www-authenticate', 'Bearer');
      sendJson(response, 401, { error: 'The bearer token is missing or wrong.' });
    } else if (method === 'GET' && Object.hasOwn(pages, url)) pages[url](response.setTimeout(0));
    else sendJson(response, 404, { error: `There is only GET ${Object.keys(pages).join(' and ')}.` });
  });
  server.maxConnections = MAX_CONNECTIONS;
  return server.setTimeout(IDLE_LIMIT_MS).on('error', ({ message }) => net.log(`no HTTP server: ${message}`));
}
