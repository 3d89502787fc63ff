/** The routes that nettap update and nettap rollback use. */
import { hash } from 'node:crypto';
import type { IncomingMessage } from 'node:http';
import { type Block, type Head, MAX_HEAD, parseHead, Refusal } from '../formats/bundle.ts';
import { isSignedBy } from '../formats/keys.ts';
import type { Access } from '../formats/management.ts';
import {
  type Attempt,
  CONFIRM_PATH,
  HEAD_SIZE_HEADER,
  PROOF_HEADER,
  type Proof,
  type Reply,
  ROLLBACK_PATH,
  type Run,
  UPDATE_PATH,
  verifiedClaim,
} from '../formats/requests.ts';
import { Reader } from '../formats/stream-reader.ts';
import type { Agent } from './agent.ts';
import type { Exchange, Gate } from './gate.ts';

const PROGRESS_INTERVAL_MS = 1000;
/** A client that has gone must not hold the slot for long. */
const SILENCE_LIMIT_MS = 60_000;

function runsOf(blocks: Block[]): Run[] {
  const runs: Run[] = [];
  for (const { number } of blocks) {
    const last = runs.at(-1);
    if (last && last[0] + last[1] === number) last[1]++;
    else runs.push([number, 1]);
  }
  return runs;
}

function proofOf({ headers }: IncomingMessage): Proof | undefined {
  return (['signature', 'status'] as const).find((proof) => proof === headers[PROOF_HEADER]);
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

/** A client that names no proof has not compared the keys, and will not sign a confirmation. */
function checkKeys(request: IncomingMessage, head: Head, { update: { keys } }: Access): void {
  if (proofOf(request) || isSignedBy(keys, head.manifest, head.signatures)) return;
  if (verifiedClaim(keys, UPDATE_PATH, request.headers.authorization ?? '')) return;
  throw new Refusal('the new version trusts none of the keys that signed for it; add one with --key');
}

function rebootFor(agent: Agent, exchange: Exchange, attempt: Attempt): Reply {
  exchange.afterwards = () => agent.reboot(attempt);
  return { attempt };
}

async function update(agent: Agent, exchange: Exchange): Promise<Reply> {
  const { request, response, subject, send } = exchange;
  const reader = new Reader(request);
  const take = (length: number): Promise<Buffer> => {
    const timer = setTimeout(() => request.destroy(new Error('the sender fell silent')), SILENCE_LIMIT_MS);
    return reader.take(length).finally(() => clearTimeout(timer));
  };
  let shown = 0;
  try {
    const head = await readHead(request, subject, take);
    const attempt = await agent.install(head, {
      proof: proofOf(request),
      approve: (board) => checkKeys(request, head, board),
      async *fetch(blocks, signal) {
        signal.addEventListener('abort', () => {
          send({ error: signal.reason.message });
          setImmediate(() => request.destroy(signal.reason));
        });
        send({ need: runsOf(blocks) });
        for (const { size } of blocks) yield await take(size);
      },
      progress(progress) {
        if (response.destroyed) throw new Error('the sender has gone');
        if (performance.now() - shown < PROGRESS_INTERVAL_MS) return;
        shown = performance.now();
        send({ progress });
      },
    });
    return attempt ? rebootFor(agent, exchange, attempt) : { current: true };
  } finally {
    await reader.release();
  }
}

export function servePush(gate: Gate, agent: Agent): void {
  gate.route(UPDATE_PATH, (exchange) => update(agent, exchange));
  gate.route(ROLLBACK_PATH, async (exchange) => {
    const cancelled = await agent.cancel();
    if (cancelled) return { cancelled, error: `${cancelled} was under way and is cancelled` };
    return rebootFor(agent, exchange, await agent.rollBack(proofOf(exchange.request)));
  });
  gate.route(CONFIRM_PATH, async ({ subject }) => {
    if (agent.trial?.id === subject) agent.trial.note('signature');
    return { done: true };
  });
}
