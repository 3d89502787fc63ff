/** Plugs updates, and all else that takes a signed request, into the supervisor. */
import { randomBytes } from 'node:crypto';
import type { Card } from '../formats/boot-state/boot-state.ts';
import { PROTOCOL, type UpdateStatus } from '../formats/requests.ts';
import type { Services } from '../services/services.ts';
import { Agent } from './agent.ts';
import { Configurator } from './configure.ts';
import { Gate } from './gate.ts';
import { serveOperations } from './operate.ts';
import { Pull } from './pull.ts';
import { servePush } from './push.ts';

export interface Updates {
  agent: Agent;
  pull?: Pull;
  status(): UpdateStatus;
  /** Settles once the running slot has been judged. */
  settled: Promise<void>;
}

/** The routes and the status field exist at once. `openCard` may wait until the card is ready. */
export function startUpdates(services: Services, openCard: () => Promise<Card>): Updates {
  const { keys, channel } = services.appliance.board.update;
  const agent = new Agent(services);
  const gate = new Gate(services);
  servePush(gate, agent);
  serveOperations(services, gate, agent);
  const configurator = new Configurator(services, gate, agent);
  const pull = channel ? new Pull(services, agent, channel) : undefined;
  const boot = randomBytes(8).toString('hex');
  const status = (): UpdateStatus => ({
    state: agent.state,
    protocol: PROTOCOL,
    boot,
    content: agent.content,
    unconfirmed: agent.trial?.reached ? undefined : agent.trial?.id,
    nonce: gate.nonce,
    keys,
    other: agent.other,
    last: agent.journal.record.last,
    channel: pull?.finding,
    channelSilence: pull && Math.floor((performance.now() - pull.answered) / 1000),
    percentile: pull?.percentile,
    configured: configurator.last,
  });
  services.statusField('update', () => {
    agent.trial?.note('status');
    return status();
  });
  pull?.follow();
  return { agent, pull, status, settled: agent.start(openCard) };
}
