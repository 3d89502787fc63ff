/** Lets signed requests in, and answers each with lines of JSON. */
import { randomBytes } from 'node:crypto';
import type { IncomingMessage, ServerResponse } from 'node:http';
import { setTimeout as sleep } from 'node:timers/promises';
import type { TLSSocket } from 'node:tls';
import { messageOf } from '../../apps/lib/files.ts';
import { NO_KEYS } from '../formats/admit.ts';
import { Refusal } from '../formats/bundle.ts';
import { AUTH_SCHEME, channelBinding, type Reply, verifiedClaim } from '../formats/requests.ts';
import { answerJson, vouchFor } from '../services/server.ts';
import type { Services } from '../services/services.ts';

/** For the answer to leave before the reboot. */
const PARTING_MS = 3000;

export interface Exchange {
  request: IncomingMessage;
  response: ServerResponse;
  subject: string;
  send(reply: Reply): void;
  /** Set it to what must wait until the answer has left. */
  afterwards?(): void;
}

type Work = (exchange: Exchange) => Promise<Reply>;

const newNonce = (): string => randomBytes(16).toString('hex');

export class Gate {
  /** Good for one request. It comes from no clock and no counter, so a reboot or a reflash revives none. */
  nonce = newNonce();
  readonly #services: Services;

  constructor(services: Services) {
    this.#services = services;
  }

  route(path: string, work: Work): void {
    this.#services.route('POST', path, (request, response) => this.#serve(path, work, request, response));
  }

  /** For what must not cross the network in clear. */
  secretRoute(path: string, work: Work): void {
    this.#services.route('POST', path, (request, response) =>
      'encrypted' in request.socket
        ? this.#serve(path, work, request, response)
        : answerJson(response, 403, { error: 'this path is served in TLS alone' }),
    );
  }

  async #serve(path: string, work: Work, request: IncomingMessage, response: ServerResponse): Promise<void> {
    const subject = this.#authenticate(path, request, response);
    if (subject === undefined) return;
    vouchFor(request);
    response.writeHead(200, { 'content-type': 'application/x-ndjson', connection: 'close' });
    const send = (reply: Reply): void => void response.write(`${JSON.stringify(reply)}\n`);
    const exchange: Exchange = { request, response, subject, send };
    const reply = await work(exchange).catch((error): Reply => {
      this.#services.event(
        'update',
        `${error instanceof Refusal ? 'refused' : 'failed'}: ${messageOf(error)}`,
      );
      return { error: messageOf(error) };
    });
    send(reply);
    // Closing with bytes unread would reset the connection, and the client could lose the answer.
    const finished = request.closed || new Promise((resolve) => request.once('close', resolve).resume());
    await Promise.race([finished, sleep(PARTING_MS, undefined, { ref: false })]);
    response.end();
    exchange.afterwards?.();
  }

  /** The request's subject, or undefined when it has been turned away. That leaves no trace on the card. */
  #authenticate(path: string, request: IncomingMessage, response: ServerResponse): string | undefined {
    const { keys } = this.#services.appliance.board.update;
    const claim = verifiedClaim(keys, path, request.headers.authorization ?? '');
    const inTls = 'encrypted' in request.socket;
    if (claim && claim.nonce === (inTls ? channelBinding(request.socket as TLSSocket) : this.nonce)) {
      if (!inTls) this.nonce = newNonce();
      return claim.subject;
    }
    let error = 'the request is not signed by a key that this appliance trusts';
    if (claim) error = 'the request was used before, or another came first';
    if (claim && inTls) error = 'the request was signed for another TLS session; something intercepts TLS';
    if (keys.length === 0) error = NO_KEYS;
    response.setHeader('www-authenticate', AUTH_SCHEME);
    answerJson(response, claim ? 409 : 401, { error });
    return undefined;
  }
}
