/** Serves the report on the management network. */

import { createServer, type Server } from 'node:http';
import { hasBearerToken } from '../lib/bearer.ts';
import type { Net } from '../lib/index.ts';
import type { Reporter } from './report.ts';

const MAX_CONNECTIONS = 8;
const IDLE_LIMIT_MS = 10_000;

export function serveReport(net: Net, reporter: Reporter, port: number, token: string | undefined): Server {
  const server = createServer(({ method, url, headers }, response) => {
    const answer = (status: number, body: object, more = {}): void => {
      response.writeHead(status, { 'content-type': 'application/json', ...more });
      response.end(`${JSON.stringify(body)}\n`);
    };
    if (token && !hasBearerToken(headers, token)) {
      answer(401, { error: 'The bearer token is missing or wrong.' }, { 'www-authenticate': 'Bearer' });
    } else if (method === 'GET' && url === '/report') answer(200, reporter.current());
    else answer(404, { error: 'There is only GET /report.' });
  });
  server.maxConnections = MAX_CONNECTIONS;
  server.setTimeout(IDLE_LIMIT_MS);
  // The link matters more than the report.
  server.on('error', (error) => net.log(`the report is not served: ${error.message}`));
  return server.listen(port);
}
