/** The routes that nettap update and nettap rollback use. */
import { hash, randomBytes } from 'node:crypto';
import type { IncomingMessage, ServerResponse } from 'node:http';
import { setTimeout as sleep } from 'node:timers/promises';
import { messageOf } from '../../apps/lib/files.ts';
import { NO_KEYS } from '../formats/admit.ts';
import { type Block, type Head, MAX_HEAD, parseHead, Refusal } from '../formats/bundle.ts';
import {
  AUTH_SCHEME,
  HEAD_SIZE_HEADER,
  type Reply,
  ROLLBACK_PATH,
  type Run,
  UPDATE_PATH,
  verifiedClaim,
} from '../formats/requests.ts';
import { Reader } from '../formats/stream-reader.ts';
import { answerJson } from '../services/server.ts';
import type { Services } from '../services/services.ts';
import type { Agent } from './agent.ts';

const PROGRESS_INTERVAL_MS = 1000;
/** A client that has gone must not hold the slot for long. */
const SILENCE_LIMIT_MS = 60_000;
/** For the answer to leave before the reboot. */
const PARTING_MS = 3000;

interface Exchange {
  request: IncomingMessage;
  subject: string;
  send(reply: Reply): void;
}

const newNonce = (): string => randomBytes(16).toString('hex');

function runsOf(blocks: Block[]): Run[] {
  const runs: Run[] = [];
  for (const { number } of blocks) {
    const last = runs.at(-1);
    if (last && last[0] + last[1] === number) last[1]++;
    else runs.push([number, 1]);
  }
  return runs;
}

export class Push {
  /** Good for one request. It comes from no clock and no counter, so a reboot or a reflash revives none. */
  nonce = newNonce();
  readonly #services: Services;
  readonly #agent: Agent;

  constructor(services: Services, agent: Agent) {
    this.#services = services;
    this.#agent = agent;
    this.#route(UPDATE_PATH, (exchange) => this.#update(exchange));
    this.#route(ROLLBACK_PATH, async () => ({ attempt: await agent.rollBack() }));
  }

  #route(path: string, work: (exchange: Exchange) => Promise<Reply>): void {
    this.#services.route('POST', path, async (request, response) => {
      const subject = this.#authenticate(path, request, response);
      if (subject === undefined) return;
      response.writeHead(200, { 'content-type': 'application/x-ndjson', connection: 'close' });
      const send = (reply: Reply): void => void response.write(`${JSON.stringify(reply)}\n`);
      const reply = await work({ request, subject, send }).catch((error): Reply => {
        this.#services.event(
          'update',
          `${error instanceof Refusal ? 'refused' : 'failed'}: ${messageOf(error)}`,
        );
        return { error: messageOf(error) };
      });
      send(reply);
      // Closing with bytes unread would reset the connection, and the client could lose the answer.
      const finished = new Promise((resolve) => request.once('close', resolve).resume());
      await Promise.race([finished, sleep(PARTING_MS, undefined, { ref: false })]);
      response.end();
      if (reply.attempt) this.#agent.reboot(reply.attempt);
    });
  }

  /** The request's subject, or undefined when it has been turned away. That leaves no trace on the card. */
  #authenticate(path: string, request: IncomingMessage, response: ServerResponse): string | undefined {
    const { keys } = this.#services.appliance.board.update;
    const claim = verifiedClaim(keys, path, request.headers.authorization ?? '');
    if (claim?.nonce === this.nonce) {
      this.nonce = newNonce();
      return claim.subject;
    }
    let error = 'the request is not signed by a key that this appliance trusts';
    if (claim) error = 'the request was used before, or another came first';
    if (keys.length === 0) error = NO_KEYS;
    response.setHeader('www-authenticate', AUTH_SCHEME);
    answerJson(response, claim ? 409 : 401, { error });
    return undefined;
  }

  async #update({ request, subject, send }: Exchange): Promise<Reply> {
    const reader = new Reader(request);
    const take = (length: number): Promise<Buffer> => {
      const timer = setTimeout(() => request.destroy(new Error('the sender fell silent')), SILENCE_LIMIT_MS);
      return reader.take(length).finally(() => clearTimeout(timer));
    };
    let shown = 0;
    try {
      const attempt = await this.#agent.install(await readHead(request, subject, take), {
        async *fetch(blocks) {
          send({ need: runsOf(blocks) });
          for (const { size } of blocks) yield await take(size);
        },
        progress(progress) {
          if (performance.now() - shown < PROGRESS_INTERVAL_MS) return;
          shown = performance.now();
          send({ progress });
        },
      });
      return attempt ? { attempt } : { current: true };
    } finally {
      await reader.release();
    }
  }
}

async function readHead(request: IncomingMessage, subject: string, take: Reader['take']): Promise<Head> {
  const size = Number(request.headers[HEAD_SIZE_HEADER]);
  if (!(Number.isInteger(size) && size > 0 && size <= MAX_HEAD))
    throw new Refusal(`the header ${HEAD_SIZE_HEADER} must be a number from 1 to ${MAX_HEAD}`);
  const head = parseHead(await take(size));
  if (hash('sha256', head.manifest) !== subject)
    throw new Refusal('the request was signed for another bundle');
  return head;
}
