/** Follows a channel that nettap publish wrote. */

import { setTimeout as sleep } from 'node:timers/promises';
import { messageOf } from '../../apps/lib/files.ts';
import { matches, parseHead, parseManifest, placeInBundle, Refusal } from '../formats/bundle.ts';
import { bundleName, MAX_POINTER, POINTER_NAME, type Pointer, verifiedPointer } from '../formats/channel.ts';
import { Reader } from '../formats/stream-reader.ts';
import type { Services } from '../services/services.ts';
import type { Agent } from './agent.ts';
import { download, get } from './download.ts';

/** The longest that Node's timers can wait. */
const LONGEST_WAIT_MS = 2 ** 31 - 1;

/** Units that power up together spread over a whole period, and drift further apart from then on. */
export function pollDelay(mean: number, first: boolean): number {
  return Math.min(mean * (Math.random() + (first ? 0 : 0.5)), LONGEST_WAIT_MS);
}

export class Pull {
  /** What the last poll found. */
  finding: string | undefined;
  readonly #services: Services;
  readonly #agent: Agent;
  readonly #channel: string;

  constructor(services: Services, agent: Agent, channel: string) {
    this.#services = services;
    this.#agent = agent;
    this.#channel = channel;
  }

  async follow(): Promise<void> {
    const { poll } = this.#services.appliance.board.update;
    for (let first = true; this.#agent.state !== 'rebooting'; first = false) {
      await sleep(pollDelay(poll, first), undefined, { ref: false });
      if (this.#agent.state === 'idle') await this.poll();
    }
  }

  /** Never rejects. Only a new failure is an event, so a server that is down wears no flash. */
  async poll(): Promise<void> {
    try {
      this.finding = await this.#consider(await this.#pointer());
    } catch (error) {
      const finding = `${error instanceof Refusal ? 'refused' : 'failed'}: ${messageOf(error)}`;
      if (finding !== this.finding) this.#services.event('update', `channel: ${finding}`);
      this.finding = finding;
    }
  }

  /** It keeps the channel's query, which may be an access token. */
  #url(name: string): URL {
    const url = new URL(this.#channel);
    url.pathname = `${url.pathname.replace(/\/$/, '')}/${this.#services.appliance.board.name}/${name}`;
    return url;
  }

  async #pointer(): Promise<Pointer> {
    const response = await get(this.#url(POINTER_NAME), { 'cache-control': 'no-cache' });
    const file = await new Reader(response).upTo(MAX_POINTER).finally(() => response.destroy());
    return verifiedPointer(file, this.#services.appliance.board.update.keys);
  }

  async #consider(pointer: Pointer): Promise<string> {
    const { version, content } = pointer;
    const { shunned } = this.#agent.journal.record;
    if (content === this.#agent.content) return `${version} is current`;
    if (shunned?.content === content && shunned.tries <= 0)
      return `${version} was rolled back, so it is left alone`;

    const url = this.#url(bundleName(pointer));
    let start: Buffer = Buffer.alloc(0);
    for await (const data of download(url, [{ start: 0, size: pointer.head.size }])) start = data;
    if (!matches(start, pointer.head)) throw new Refusal('the bundle is not the one that the channel names');
    const head = parseHead(start);
    const { system } = parseManifest(head.manifest);
    const attempt = await this.#agent.install(head, {
      fetch: (blocks) =>
        download(
          url,
          blocks.map((block) => ({ start: placeInBundle(head.size, system, block), size: block.size })),
        ),
    });
    if (!attempt) return `${version} is current`;
    this.#agent.reboot(attempt);
    return `${version} is installed`;
  }
}
