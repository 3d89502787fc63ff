/** New unit settings. They live in RAM until they have passed their trial, so any reset undoes them. */
import { randomBytes } from 'node:crypto';
import { isObject } from '../../apps/lib/config/settings.ts';
import { messageOf } from '../../apps/lib/files.ts';
import { Refusal } from '../formats/bundle.ts';
import { CONFIGURE_PATH, type Configured, DESCRIBE_PATH, type Reply } from '../formats/requests.ts';
import { encodeRecord, RECORDS, saveRecord, type UnitRecord } from '../formats/store.ts';
import { Reader } from '../formats/stream-reader.ts';
import type { Services } from '../services/services.ts';
import type { Agent } from './agent.ts';
import type { Exchange, Gate } from './gate.ts';
import { allowanceOf, Trial } from './trial.ts';

/** For a lease, a switch's spanning tree or a router's neighbour table to catch up with a new address. */
const NETWORK_SETTLING_MS = 60_000;

async function readRecord({ request }: Exchange): Promise<UnitRecord> {
  const body = await new Reader(request).upTo(RECORDS.unit.room);
  try {
    const record = JSON.parse(body.toString());
    if (isObject(record)) return record;
  } catch {
    // The parser's message would quote the settings.
  }
  throw new Refusal(`the settings are not a JSON object of up to ${RECORDS.unit.room} bytes`);
}

export class Configurator {
  last: Configured | undefined;
  readonly #services: Services;
  readonly #agent: Agent;

  constructor(services: Services, gate: Gate, agent: Agent) {
    this.#services = services;
    this.#agent = agent;
    const { change } = services.record ?? {};
    if (change) this.last = { id: change, result: 'kept' };
    gate.secretRoute(CONFIGURE_PATH, (exchange) => this.#configure(exchange));
    gate.secretRoute(DESCRIBE_PATH, async ({ request }) => {
      const { record, appliance } = services;
      const { board, settingsSchema } = appliance;
      const { localAddress: address = '', remoteAddress: peer = '' } = request.socket;
      return { description: { board, settingsSchema, record, other: agent.otherAccess, address, peer } };
    });
  }

  async #configure(exchange: Exchange): Promise<Reply> {
    const id = randomBytes(8).toString('hex');
    const record = { ...(await readRecord(exchange)), change: id };
    encodeRecord('unit', record, 1);
    const [accepted, answered] = [Promise.withResolvers<void>(), Promise.withResolvers<void>()];
    exchange.afterwards = answered.resolve;
    this.#agent
      .exclusively({ state: 'configuring', title: 'the change of settings' }, async (signal) => {
        accepted.resolve();
        // A new address would cut the answer off.
        await answered.promise;
        this.last = await this.#try(id, record, signal);
      })
      .catch(accepted.reject);
    await accepted.promise;
    return { change: id };
  }

  async #try(id: string, record: UnitRecord, signal: AbortSignal): Promise<Configured> {
    const services = this.#services;
    const before = services.record;
    services.event('configure', 'new settings are on trial');
    try {
      await this.#prove(id, record, signal);
      await saveRecord(services.store, 'unit', record).catch((error) => {
        throw new Error(`they cannot be stored: ${messageOf(error)}`);
      });
    } catch (error) {
      const reason = messageOf(error);
      services.event('configure', `the new settings are undone: ${reason}`);
      await this.#restore(before);
      return { id, result: 'undone', reason };
    }
    // They are stored already. The second copy keeps damage to the first from reviving the old ones.
    await saveRecord(services.store, 'unit', record).catch(() => {});
    services.event('configure', 'the new settings are kept');
    return { id, result: 'kept' };
  }

  async #prove(id: string, record: UnitRecord, signal: AbortSignal): Promise<void> {
    const services = this.#services;
    const ports = services.workingPorts();
    await services.apply(record);
    const { trial: period } = services.appliance.board.update;
    const contactLimit = Math.min(NETWORK_SETTLING_MS + 2 * period, allowanceOf(services));
    // A channel cannot mend a unit's settings, so reaching it proves nothing here.
    const { failures } = services.health();
    const trial = new Trial(services, { id, contacts: ['signature'], contactLimit, ports, failures });
    this.#agent.trial = trial;
    const verdict = await trial.verdict(() => !signal.aborted && this.#agent.state === 'configuring');
    this.#agent.trial = undefined;
    if (verdict !== 'kept') throw new Error(verdict?.reason ?? 'they were cancelled');
  }

  /** The stored settings are the old ones, so a reboot brings them back if nothing else does. */
  async #restore(before: UnitRecord): Promise<void> {
    const fault = await this.#services.apply(before).then(() => this.#services.health().fault, messageOf);
    if (fault) this.#services.reboot('to restore the old settings');
  }
}
