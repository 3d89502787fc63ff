/** The routes that nettap logs and nettap reboot use. */
import { once } from 'node:events';
import { Refusal } from '../formats/bundle.ts';
import { type Crash, LOGS_PATH, REBOOT_PATH, type Reply, SUBJECTS } from '../formats/requests.ts';
import { type DiskRecord, loadRecord, saveBothCopies } from '../formats/store.ts';
import type { Services } from '../services/services.ts';
import type { Agent } from './agent.ts';
import type { Exchange, Gate } from './gate.ts';

/** Shows a follower that the unit is there, and the unit that the follower is not. */
const KEEP_ALIVE_MS = 5000;

/** A slow reader costs no memory: it falls behind, and the ring overwrites what it has not read. */
async function sendLogs({ ring, store }: Services, { response, subject, send }: Exchange): Promise<Reply> {
  const gone = new AbortController();
  response.once('close', () => gone.abort());
  const end = subject === SUBJECTS.follow ? Number.POSITIVE_INFINITY : ring.end;
  const { value: crash } = await loadRecord<Crash>(store, 'crash').catch(() => ({ value: undefined }));
  send({ crash });
  const keepAlive = setInterval(() => response.writableNeedDrain || send({}), KEEP_ALIVE_MS);
  for (let next = 0; next < end && !gone.signal.aborted; ) {
    const line = ring.from(next);
    if (response.writableNeedDrain) await once(response, 'drain', gone).catch(() => {});
    else if (!line) await once(ring, 'line', gone).catch(() => {});
    else {
      send({ line });
      next = line.number + 1;
    }
  }
  clearInterval(keepAlive);
  return { done: true };
}

/** It works in every state of the agent but those in which it would silently undo somebody's change. */
async function reboot(services: Services, agent: Agent, exchange: Exchange): Promise<Reply> {
  if (agent.job?.pulled) await agent.abandon('a reboot was asked for');
  if (agent.job || agent.trial)
    throw new Refusal('a change is under way; wait for it, or end it with nettap rollback');
  const newData = exchange.subject === SUBJECTS.newData;
  if (newData) await saveBothCopies(services.store, 'disk', { dataBlank: true } satisfies DiskRecord);
  agent.state = 'rebooting';
  exchange.afterwards = () =>
    services.reboot(`the operator asked${newData ? ' for a new data partition' : ''}`);
  return { done: true };
}

export function serveOperations(services: Services, gate: Gate, agent: Agent): void {
  gate.secretRoute(LOGS_PATH, (exchange) => sendLogs(services, exchange));
  gate.route(REBOOT_PATH, (exchange) => reboot(services, agent, exchange));
}
