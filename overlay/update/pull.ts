/** Follows a channel that nettap publish wrote. */

import { setTimeout as sleep } from 'node:timers/promises';
import { backOff } from '../../apps/lib/back-off.ts';
import { messageOf } from '../../apps/lib/files.ts';
import { matches, parseHead, parseManifest, placeInBundle, Refusal } from '../formats/bundle.ts';
import {
  bundleName,
  MAX_POINTER,
  POINTER_NAME,
  type Pointer,
  percentileOf,
  type Release,
  verifiedPointer,
} from '../formats/channel.ts';
import { Reader } from '../formats/stream-reader.ts';
import { untilWindow, windowLength } from '../formats/window.ts';
import type { Services } from '../services/services.ts';
import type { Agent } from './agent.ts';
import { download } from './download.ts';
import { HttpClient, Unavailable } from './http.ts';

/** The longest that Node's timers can wait. */
const LONGEST_WAIT_MS = 2 ** 31 - 1;
const POINTER_LIMIT_MS = 30_000;
/** Between a trial's tries to reach the channel. */
const PROBE_MS = { first: 250, longest: 15_000 };
/** The most polls that pass between two tries of a version that lost contact. */
const MOST_SKIPPED_POLLS = 63;
const WITHDRAWN = 'the channel no longer offers it to this unit';

/** Units that power up together spread over a whole period, and drift further apart from then on. */
export function pollDelay(mean: number, first: boolean): number {
  return Math.min(mean * (Math.random() + (first ? 0 : 0.5)), LONGEST_WAIT_MS);
}

/** Nothing is wrong, but this is not the time. */
class Postponed extends Error {}

/** A system error's message names the server, and the status shows no setting. */
function describe(error: unknown): string {
  const { code, name } = error as NodeJS.ErrnoException;
  if (name === 'AbortError') return 'failed: the server takes too long';
  if (typeof code === 'string' && code !== 'EIO') return `failed: ${code}`;
  return `${error instanceof Refusal ? 'refused' : 'failed'}: ${messageOf(error)}`;
}

export class Pull {
  /** What the last poll found. */
  finding: string | undefined;
  /** When the channel last answered with a trusted pointer, by `performance.now()`. */
  answered = 0;
  readonly percentile: number;
  readonly #services: Services;
  readonly #agent: Agent;
  readonly #channel: string;
  /** Until when the server asked to be left alone. */
  #notBefore = 0;
  #skippedPolls = 0;
  /** The `contentId` of the release that a poll is fetching, and how to stop that. */
  #fetching: { content: string; abort: AbortController } | undefined;
  #waitsForWindow = false;

  constructor(services: Services, agent: Agent, channel: string) {
    this.#services = services;
    this.#agent = agent;
    this.#channel = channel;
    this.percentile = percentileOf(services.id);
  }

  async follow(): Promise<void> {
    const agent = this.#agent;
    const { poll } = this.#services.appliance.board.update;
    await agent.started;
    for (let tries = 0; agent.state === 'trial' && !agent.trial?.reached; tries++) {
      await this.#offered().catch((error) => this.#failed(error));
      await this.#pause(backOff(PROBE_MS.first, tries, PROBE_MS.longest));
    }
    for (let first = true; agent.state !== 'rebooting'; first = false) {
      await this.#pause(this.#delay(first));
      // Polls go on during a slow download, which is how a withdrawal stops it.
      if (agent.state !== 'idle' && !this.#fetching) continue;
      const ended = this.poll().then(() => true);
      const downloads = (): Promise<boolean> =>
        this.#pause(Math.min(poll, POINTER_LIMIT_MS)).then(() => this.#fetching !== undefined);
      while (!(await Promise.race([ended, downloads()])));
    }
  }

  /** Never rejects. */
  async poll(): Promise<void> {
    try {
      const release = await this.#offered();
      // A poll that overlapped the download may end after it.
      if (this.#agent.state === 'rebooting') return;
      if (!this.#fetching) this.finding = await this.#consider(release);
      else if (this.#fetching.content !== release?.content)
        this.#fetching.abort.abort(new Refusal(WITHDRAWN));
    } catch (error) {
      if (error instanceof Postponed) this.finding = error.message;
      else this.#failed(error);
    }
  }

  /** Only a new failure is an event, so a server that is down wears no flash. */
  #failed(error: unknown): void {
    if (error instanceof Unavailable) this.#notBefore = performance.now() + error.retryAfter;
    const finding = describe(error);
    if (finding !== this.finding) this.#services.event('update', `channel: ${finding}`);
    this.finding = finding;
  }

  async #pause(milliseconds: number): Promise<void> {
    await sleep(milliseconds, undefined, { ref: false });
    const asked = this.#notBefore - performance.now();
    if (asked > 0) await sleep(asked * (1 + Math.random() / 4), undefined, { ref: false });
  }

  /** A release that waits for the window gets a poll in its first half, however seldom polls are. */
  #delay(first: boolean): number {
    const { poll, window } = this.#services.appliance.board.update;
    const usual = pollDelay(poll, first);
    if (!window || !this.#waitsForWindow) return usual;
    this.#waitsForWindow = false;
    return Math.min(usual, untilWindow(window, Date.now()) + (Math.random() * windowLength(window)) / 2);
  }

  #client(signal: AbortSignal): HttpClient {
    const { board, version } = this.#services.appliance;
    return new HttpClient(`nettap (${board.name} ${version})`, signal);
  }

  /** It keeps the channel's query, which may be an access token. */
  #url(name: string): URL {
    const url = new URL(this.#channel);
    url.pathname = `${url.pathname.replace(/\/+$/, '')}/${this.#services.appliance.board.name}/${name}`;
    return url;
  }

  async #pointer(stop: AbortSignal[]): Promise<Pointer> {
    using client = this.#client(AbortSignal.any([...stop, AbortSignal.timeout(POINTER_LIMIT_MS)]));
    const { stream } = await client.get(this.#url(POINTER_NAME), { 'cache-control': 'no-cache' });
    const file = await new Reader(stream).upTo(MAX_POINTER);
    return verifiedPointer(file, this.#services.appliance.board.update.keys);
  }

  /** The release that the channel has for this unit. */
  async #offered(...stop: AbortSignal[]): Promise<Release | undefined> {
    const { general, phased } = await this.#pointer(stop);
    this.answered = performance.now();
    this.#agent.trial?.note('channel');
    const inPhase = phased && (this.percentile < phased.percent || phased.content === this.#agent.content);
    return inPhase ? phased : general;
  }

  #insistOnWindow(version: string): void {
    const { window } = this.#services.appliance.board.update;
    this.#waitsForWindow = window !== undefined && untilWindow(window, Date.now()) > 0;
    if (this.#waitsForWindow) throw new Postponed(`${version} waits for the maintenance window`);
  }

  async #consider(release: Release | undefined): Promise<string> {
    if (!release) return 'there is no release for this unit yet';
    const { version, content } = release;
    if (content === this.#agent.content) return `${version} is current`;
    const { tries = 1, doubts } = this.#agent.journal.rejectionOf(content) ?? {};
    if (!doubts && tries <= 0) return `${version} was rolled back, so it is left alone`;
    if (doubts && this.#skippedPolls++ < backOff(1, doubts - 1, MOST_SKIPPED_POLLS + 1) - 1)
      return `${version} lost contact on ${doubts} trials, so it waits for a later poll`;
    this.#insistOnWindow(version);

    const abort = new AbortController();
    this.#fetching = { content, abort };
    try {
      return `${version} is ${(await this.#install(release, abort.signal)) ? 'installed' : 'current'}`;
    } catch (error) {
      throw abort.signal.reason ?? error;
    } finally {
      this.#fetching = undefined;
    }
  }

  async #install(release: Release, withdrawn: AbortSignal): Promise<boolean> {
    const url = this.#url(bundleName(release));
    const stop = new AbortController();
    using client = this.#client(AbortSignal.any([withdrawn, stop.signal]));
    let start: Buffer = Buffer.alloc(0);
    for await (const data of download(client, url, [{ start: 0, size: release.head.size }])) start = data;
    if (!matches(start, release.head)) throw new Refusal('the bundle is not the one that the channel names');
    const head = parseHead(start);
    const { system } = parseManifest(head.manifest);
    const attempt = await this.#agent.install(head, {
      pulled: true,
      fetch(blocks, signal) {
        signal.addEventListener('abort', () => stop.abort());
        const spans = blocks.map((block) => ({
          start: placeInBundle(head.size, system, block),
          size: block.size,
        }));
        return download(client, url, spans);
      },
      approve: async (_board, signal) => {
        // Only an answer counts as a withdrawal. A channel that has gone down is the trial's concern.
        const offered = await this.#offered(signal).catch((error) =>
          error instanceof Refusal ? undefined : release,
        );
        if (offered?.content !== release.content) throw new Refusal(WITHDRAWN);
        this.#insistOnWindow(release.version);
      },
    });
    if (attempt) this.#agent.reboot(attempt);
    return attempt !== undefined;
  }
}
