/** The HTTP server of the management port. */
import type { KeyObject } from 'node:crypto';
import { once } from 'node:events';
import { createServer, type IncomingMessage, type Server, type ServerResponse } from 'node:http';
import type { Socket } from 'node:net';
import type { SecureContext } from 'node:tls';
import { messageOf } from '../../apps/lib/files.ts';
import { credentialsOf, NO_AUTHORITIES } from './identity.ts';
import type { Handler } from './services.ts';

const MAX_CONNECTIONS = 64;
const HEADERS_TIMEOUT_MS = 30_000;
/** An update over a slow line may take any time, so only silence ends a request. */
const SILENCE_TIMEOUT_MS = 300_000;
/** The content type that a TLS connection starts with (RFC 8446, section 5.1). */
const TLS_HANDSHAKE = 22;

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

/** Connections that a trusted key has signed a request on. */
const vouched = new WeakSet<Socket>();
/** The TCP connection under each TLS one. */
const carriers = new WeakMap<Socket, Socket>();

/** Its connection will not be dropped to make room for a stranger's. */
export function vouchFor({ socket }: IncomingMessage): void {
  vouched.add(carriers.get(socket) ?? socket);
}

/** The oldest connection of the address that has the most, so that a crowd pushes only itself out. */
function leastDeserving(connections: Set<Socket>): Socket {
  const strangers = [...connections].filter((socket) => !vouched.has(socket));
  const byAddress = Map.groupBy(strangers.length > 0 ? strangers : connections, (one) => one.remoteAddress);
  return [...byAddress.values()].reduce((most, group) => (group.length > most.length ? group : most))[0];
}

/** It speaks plain HTTP and, when it has an identity, HTTP in TLS on the same port. */
export class ManagementServer {
  /** By path, then by method. */
  readonly #routes = new Map<string, Map<string, Handler>>();
  readonly #identity: KeyObject | undefined;
  #secureContext: SecureContext | undefined;

  constructor(identity?: KeyObject) {
    this.#identity = identity;
  }

  route(method: string, path: string, handler: Handler): void {
    this.#routes.set(path, (this.#routes.get(path) ?? new Map()).set(method, handler));
  }

  /** Only on this address, never on all. */
  async listen(host: string, port: number): Promise<Server> {
    const limits = { requestTimeout: 0, headersTimeout: HEADERS_TIMEOUT_MS };
    const server = createServer(limits, (request, response) => this.#handle(request, response));
    server.timeout = SILENCE_TIMEOUT_MS;
    const [speakHttp] = server.listeners('connection');
    const connections = new Set<Socket>();
    server.removeAllListeners('connection').on('connection', (socket: Socket) => {
      if (connections.size >= MAX_CONNECTIONS) {
        const dropped = leastDeserving(connections);
        connections.delete(dropped);
        dropped.destroy();
      }
      connections.add(socket.on('close', () => connections.delete(socket)));
      this.#unwrap(socket, (stream) => speakHttp.call(server, stream));
    });
    // Node's own would miss those that have not yet said a word.
    server.closeAllConnections = (): void => {
      for (const socket of connections) socket.destroy();
    };
    await once(server.listen(port, host), 'listening');
    // A failed accept, as when memory is short, must not end the supervisor.
    return server.on('error', () => {});
  }

  /** Calls `serve` once the first byte has told which protocol this is. */
  #unwrap(socket: Socket, serve: (stream: Socket) => void): void {
    const drop = (): void => void socket.destroy();
    socket.on('error', drop).on('end', drop).setTimeout(HEADERS_TIMEOUT_MS, drop);
    socket.once('data', (first: Buffer) => {
      socket.off('end', drop).setTimeout(0, drop).pause().unshift(first);
      if (first[0] !== TLS_HANDSHAKE || !this.#identity) {
        serve(socket);
        return void socket.resume();
      }
      // TLS takes memory, so it is loaded when it is first used.
      const { createSecureContext, TLSSocket } = process.getBuiltinModule('node:tls');
      this.#secureContext ??= createSecureContext({
        ...credentialsOf(this.#identity),
        ...NO_AUTHORITIES,
        minVersion: 'TLSv1.3',
      });
      const stream = new TLSSocket(socket, { isServer: true, secureContext: this.#secureContext });
      carriers.set(stream, socket);
      serve(stream.on('error', drop));
    });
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
