/** Joins the update agent to the supervisor. */

import type { Card } from '../formats/boot-state/boot-state.ts';
import type { UpdateStatus } from '../formats/requests.ts';
import type { Services } from '../services/services.ts';
import { Agent } from './agent.ts';
import { Pull } from './pull.ts';
import { Push } from './push.ts';

export interface Updates {
  agent: Agent;
  pull?: Pull;
  /** Settles once the running slot has been judged. */
  settled: Promise<void>;
}

/** The routes and the status field exist at once. `openCard` may wait until the card is ready. */
export function startUpdates(services: Services, openCard: () => Promise<Card>): Updates {
  const { keys, channel } = services.appliance.board.update;
  const agent = new Agent(services);
  const push = new Push(services, agent);
  const pull = channel ? new Pull(services, agent, channel) : undefined;
  services.statusField(
    'update',
    (): UpdateStatus => ({
      state: agent.state,
      nonce: push.nonce,
      keys,
      other: agent.other,
      last: agent.journal.record.last,
      channel: pull?.finding,
    }),
  );
  pull?.follow();
  return { agent, pull, settled: agent.start(openCard) };
}
