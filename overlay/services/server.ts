/** The HTTP server of the management port. */
import { once } from 'node:events';
import { createServer, type IncomingMessage, type Server, type ServerResponse } from 'node:http';
import { messageOf } from '../../apps/lib/files.ts';
import type { Handler } from './services.ts';

const MAX_CONNECTIONS = 64;
const HEADERS_TIMEOUT_MS = 30_000;
/** An update over a slow line may take any time, so only silence ends a request. */
const SILENCE_TIMEOUT_MS = 300_000;

export function answer(response: ServerResponse, status: number, type: string, body: string): void {
  response.writeHead(status, {
    'content-type': type,
    'content-length': Buffer.byteLength(body),
    'cache-control': 'no-store',
    'x-content-type-options': 'nosniff',
  });
  response.end(body);
}

export function answerJson(response: ServerResponse, status: number, value: unknown): void {
  answer(response, status, 'application/json', `${JSON.stringify(value)}\n`);
}

export class ManagementServer {
  /** By path, then by method. */
  readonly #routes = new Map<string, Map<string, Handler>>();

  route(method: string, path: string, handler: Handler): void {
    this.#routes.set(path, (this.#routes.get(path) ?? new Map()).set(method, handler));
  }

  /** Only on this address, never on all. */
  async listen(host: string, port: number): Promise<Server> {
    const limits = { requestTimeout: 0, headersTimeout: HEADERS_TIMEOUT_MS };
    const server = createServer(limits, (request, response) => this.#handle(request, response));
    server.maxConnections = MAX_CONNECTIONS;
    server.timeout = SILENCE_TIMEOUT_MS;
    await once(server.listen(port, host), 'listening');
    // A failed accept, as when memory is short, must not end the supervisor.
    return server.on('error', () => {});
  }

  async #handle(request: IncomingMessage, response: ServerResponse): Promise<void> {
    const methods = this.#routes.get((request.url ?? '').split('?')[0]);
    const handler = methods?.get(request.method === 'HEAD' ? 'GET' : (request.method ?? ''));
    try {
      if (handler) await handler(request, response);
      else if (methods) {
        response.setHeader('allow', [...methods.keys()].join(', '));
        answerJson(response, 405, { error: `this path does not take ${request.method}` });
      } else answerJson(response, 404, { error: `no such path; try ${[...this.#routes.keys()].join(', ')}` });
    } catch (error) {
      if (response.headersSent) response.destroy();
      else answerJson(response, 500, { error: messageOf(error) });
    }
  }
}
