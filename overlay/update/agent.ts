/** The update agent: installs into the idle slot, tries it once, and keeps it or says why not. */
import { hash, randomBytes } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { messageOf } from '../../apps/lib/files.ts';
import { admit, checkOrder } from '../formats/admit.ts';
import { within } from '../formats/block-io.ts';
import { type BootState, type BootSwitch, type Card, tableOf } from '../formats/boot-state/boot-state.ts';
import { gptboot } from '../formats/boot-state/gptboot.ts';
import { grub } from '../formats/boot-state/grub.ts';
import { contentId, type Head, listBlocks, Refusal } from '../formats/bundle.ts';
import { shortLived } from '../formats/garbage.ts';
import type { Access } from '../formats/management.ts';
import { otherSlot, partitionOf, type Slot } from '../formats/partitions.ts';
import type { Attempt, Proof, UpdateStatus } from '../formats/requests.ts';
import { readAppPart } from '../formats/slot.ts';
import type { Services } from '../services/services.ts';
import { Journal, type Pending, withRejection } from './journal.ts';
import { concluded } from './outcome.ts';
import { fillSlot, type SlotIo, type Source, wholeVersion } from './slots.ts';
import { allowanceOf, type Contact, type Rejected, Trial } from './trial.ts';

export const BOOT_SWITCHES: Record<Services['appliance']['board']['os'], BootSwitch> = {
  freebsd: gptboot,
  linux: grub,
};

const HEALTH_CHECK_MS = 200;
const MAX_REASON = 400;

const BUSY: Record<Exclude<UpdateStatus['state'], 'idle'>, string> = {
  starting: 'the appliance is still starting',
  installing: 'another update is under way; wait for it, or cancel it with nettap rollback',
  rebooting: 'the appliance is about to reboot',
  trial: 'the last update is still on trial; wait for it, or roll it back',
  configuring: 'new settings are on trial; wait for them, or undo them with nettap rollback',
  unusable: "the update agent cannot use the card; the appliance's events say why",
};

/** The same request may succeed later. */
export class Busy extends Refusal {}

export interface Offer extends Source {
  /** It comes from the channel, so it gives way to any signed request. */
  pulled?: boolean;
  proof?: Proof;
  /** Called when the slot holds the update. It throws to leave the boot state as it is. */
  approve?(board: Access, signal: AbortSignal): void | Promise<void>;
}

/** The one thing that the agent does at a time. */
interface Job {
  state: 'installing' | 'configuring';
  /** Such as "the update to 1.2". Only a job with a title can be cancelled. */
  title?: string;
  /** The `contentId` of an update. */
  content?: string;
  pulled?: boolean;
}

export class Agent {
  state: UpdateStatus['state'] = 'starting';
  /** The version in the idle slot, and how it would be reached. */
  other: string | undefined;
  otherAccess: Access | undefined;
  /** The `contentId` of what runs. */
  content = '';
  /** Of a version or of settings. */
  trial: Trial | undefined;
  job: (Job & { abort: AbortController; ended: Promise<void> }) | undefined;
  readonly journal: Journal;
  readonly #services: Services;
  readonly #switch: BootSwitch;
  readonly #idleSlot: Slot;
  readonly #started = Promise.withResolvers<void>();
  #card!: Card;
  #running!: SlotIo;
  #idle!: SlotIo;

  constructor(services: Services) {
    this.#services = services;
    this.#switch = BOOT_SWITCHES[services.appliance.board.os];
    this.#idleSlot = otherSlot(services.slot);
    this.journal = new Journal(services);
  }

  /** Resolves when the state is no longer "starting". */
  get started(): Promise<void> {
    return this.#started.promise;
  }

  /** Finds out how the last attempt went. When this boot is a trial, it resolves with the verdict. */
  async start(openCard: () => Promise<Card>): Promise<void> {
    const opening = openCard();
    await this.journal.load(await opening.catch(() => undefined));
    try {
      await this.#attach(await opening);
      await this.#resume();
    } catch (error) {
      this.#enter('unusable');
      // A version that cannot be updated must not stay.
      if (this.#onTrial) await this.#giveUp({ reason: `its update agent failed: ${messageOf(error)}` });
      throw error;
    }
  }

  /** Resolves to undefined when this very bundle runs already. Otherwise the caller must `reboot`. */
  async install(head: Head, offer: Offer): Promise<Attempt | undefined> {
    if (!this.job?.pulled) this.#insistOnIdle();
    const { board, version, system } = this.#services.appliance;
    const [running, idle] = [this.#running, this.#idle];
    const target = { board: board.name, os: board.os, keys: board.update.keys, slotSize: idle.size };
    const manifest = admit(head, target);
    const [blocks, content] = [listBlocks(manifest, head.index), contentId(manifest)];
    if (content === this.content) return undefined;
    checkOrder(manifest, version, 'running');

    const { pulled } = offer;
    const title = `the update to ${manifest.version}`;
    return this.exclusively({ state: 'installing', title, content, pulled }, async (signal) => {
      this.#event(`installing ${manifest.version} in slot ${this.#idleSlot}`);
      await this.#setBoot({ kept: this.#services.slot });
      [this.other, this.otherAccess] = [undefined, undefined];
      const filling = { manifest, blocks, source: offer, signal, idle, running, runningSize: system.size };
      const fetched = await fillSlot(filling);
      const access = await this.#readOther();
      this.#event(`${manifest.version} is written and read back; ${fetched} bytes of it were fetched`);
      if (!access) throw new Refusal('this version cannot read the application part of the bundle');
      await offer.approve?.(access, signal);
      signal.throwIfAborted();
      // Nobody waits to confirm a pulled version, so without a channel any look at its status must do.
      const proof = pulled && access.update.channel ? 'signature' : offer.proof;
      return this.#arm({ version: manifest.version, content, proof }, pulled);
    });
  }

  /** Stops the job under way, and resolves to its title. The channel leaves a cancelled update alone. */
  async cancel(): Promise<string | undefined> {
    const { title, content } = this.job ?? {};
    if (!title) return undefined;
    await Promise.all([this.abandon('it was cancelled'), content && this.#reject(content)]);
    return this.state === 'idle' ? title : undefined;
  }

  async abandon(reason: string): Promise<void> {
    this.job?.abort.abort(new Refusal(`${this.job.title} was stopped: ${reason}`));
    await this.job?.ended;
  }

  /** Gives up a trial, or else tries the other slot as if it were new. The caller must `reboot`. */
  async rollBack(proof?: Proof): Promise<Attempt> {
    const trial = this.#onTrial;
    if (trial && this.state === 'trial') {
      this.state = 'rebooting';
      await this.journal.change({ pending: { ...trial, failure: 'a rollback was asked for' } });
      return { id: trial.id, version: this.other ?? 'unknown', slot: this.#idleSlot };
    }
    return this.exclusively({ state: 'installing' }, async () => {
      const version = await wholeVersion(this.#idle);
      if (!version) throw new Refusal(`slot ${this.#idleSlot} holds no whole version to return to`);
      const { last } = this.journal.record;
      if (last?.kind === 'update' && last.result === 'rolled-back' && last.version === version)
        throw new Refusal(`slot ${last.slot} holds ${version}, which was rolled back: ${last.reason}`);
      await this.#reject(this.content);
      return this.#arm({ version, proof });
    });
  }

  reboot({ version, slot }: Attempt): void {
    this.#services.reboot(`to start ${version} in slot ${slot}`);
  }

  async exclusively<T>(job: Job, work: (signal: AbortSignal) => Promise<T>): Promise<T> {
    if (this.job?.pulled && !job.pulled) await this.abandon('a signed request comes first');
    this.#insistOnIdle();
    const [abort, { promise: ended, resolve }] = [new AbortController(), Promise.withResolvers<void>()];
    this.job = { ...job, abort, ended };
    this.state = job.state;
    try {
      return await work(abort.signal);
    } catch (error) {
      throw abort.signal.reason ?? error;
    } finally {
      if (this.state === job.state) this.state = 'idle';
      this.job = undefined;
      resolve();
    }
  }

  /** A slot that runs again after it gave up has nothing to fall back to, so it is not tried twice. */
  get #onTrial(): Pending | undefined {
    const { pending } = this.journal.record;
    return pending?.slot === this.#services.slot && !pending.failure ? pending : undefined;
  }

  #insistOnIdle(): void {
    if (this.state !== 'idle') throw new Busy(BUSY[this.state]);
  }

  #enter(state: UpdateStatus['state']): void {
    this.state = state;
    this.#started.resolve();
  }

  #event(message: string): void {
    this.#services.event('update', message);
  }

  #setBoot(state: BootState): Promise<void> {
    return this.#switch.write(this.#card, state);
  }

  #reject(content: string): Promise<boolean> {
    const rejectedBundles = withRejection(this.journal.record.rejectedBundles, { content, tries: 0 });
    return this.journal.change({ rejectedBundles });
  }

  async #attach(card: Card): Promise<void> {
    const table = await tableOf(card);
    const open = (slot: Slot): SlotIo => {
      const { start, size } = partitionOf(table, slot);
      const io = within(card, start);
      return { ...io, size, read: (offset, length) => io.read(offset, length).then(shortLived) };
    };
    this.#card = card;
    this.#running = open(this.#services.slot);
    this.#idle = open(this.#idleSlot);
    await this.#readOther();
    const { size = 0 } = (await readAppPart(this.#running, this.#running.size)) ?? {};
    this.content = hash('sha256', await this.#running.read(this.#running.size - size, size));
  }

  async #readOther(): Promise<Access | undefined> {
    const { appliance } = (await readAppPart(this.#idle, this.#idle.size).catch(() => undefined)) ?? {};
    [this.other, this.otherAccess] = [appliance?.version, appliance?.board];
    return this.otherAccess;
  }

  async #arm(fields: Pick<Pending, 'version' | 'content' | 'proof'>, pulled?: boolean): Promise<Attempt> {
    const attempt = { id: randomBytes(8).toString('hex'), version: fields.version, slot: this.#idleSlot };
    const ports = fields.content ? this.#services.workingPorts() : [];
    const saved = await this.journal.change({ pending: { ...attempt, ...fields, ports } });
    // With no record there is no trial and no rejection, so a bad release would be booted at every poll.
    if (!saved && pulled) throw new Error('the card cannot record a trial, so only a push can update it');
    await this.#setBoot({ kept: this.#services.slot, trial: attempt.slot });
    this.state = 'rebooting';
    return attempt;
  }

  async #resume(): Promise<void> {
    const { slot, resetCause } = this.#services;
    const { kept } = await this.#switch.read(this.#card);
    // This mends what a power cut tore, and strikes off a trial that the boot code could not.
    await this.#setBoot({ kept });
    const { pending } = this.journal.record;
    if (this.#onTrial && kept !== slot) return this.#judge(this.#onTrial);
    if (pending?.slot === slot) await this.#conclude(pending);
    else if (pending) {
      const unexplained = pending.started
        ? `its trial ended in a reset (${resetCause})`
        : `it did not start: its kernel or root is broken, or the power failed (last reset: ${resetCause})`;
      await this.#conclude(pending, { reason: pending.failure ?? unexplained });
    }
    this.#enter('idle');
    if (kept !== slot) await this.#adopt();
  }

  async #judge(pending: Pending): Promise<void> {
    const { keys, trial } = this.#services.appliance.board.update;
    const { id, version, proof, ports = [] } = pending;
    if (keys.length === 0 && proof !== 'status')
      return this.#giveUp({ reason: 'it trusts no key, so it could never be updated again' });
    await this.journal.change({ pending: { ...pending, started: true } });
    const contacts: Contact[] = ['signature', 'channel', proof ?? 'status'];
    const contactLimit = allowanceOf(this.#services);
    this.trial = new Trial(this.#services, { id, contacts, contactLimit, ports, failures: 0 });
    this.#enter('trial');
    this.#event(`${version} is on trial until it has been healthy for ${trial / 1000} s and is in reach`);
    const verdict = await this.trial.verdict(() => this.state === 'trial');
    this.trial = undefined;
    if (this.state !== 'trial' || !verdict) return;
    if (verdict !== 'kept') return this.#giveUp(verdict);
    this.state = 'installing';
    await this.#setBoot({ kept: pending.slot });
    await this.#conclude(pending);
    this.state = 'idle';
  }

  /** The boot code fell back to this slot, or the record of its trial is lost. A reboot might help neither. */
  async #adopt(): Promise<void> {
    const { slot, appliance } = this.#services;
    this.#event(`slot ${slot} runs in place of slot ${this.#idleSlot}, and is kept once it is healthy`);
    while (this.state !== 'idle' || this.#services.health().healthyFor <= appliance.board.update.trial)
      await sleep(HEALTH_CHECK_MS, undefined, { ref: false });
    await this.exclusively({ state: 'installing' }, () => this.#setBoot({ kept: slot }));
  }

  async #giveUp({ reason, doubtful }: Rejected): Promise<void> {
    const pending = this.#onTrial as Pending;
    const failure = reason.slice(0, MAX_REASON);
    this.#enter('rebooting');
    // Left to conclude this, an older agent in the other slot would reject the version for good.
    if (doubtful) await this.#conclude(pending, { reason, doubtful });
    else await this.journal.change({ pending: { ...pending, failure } });
    this.#services.reboot(`${this.#services.appliance.version} failed its trial: ${failure}`);
  }

  async #conclude(pending: Pending, rejected?: Rejected): Promise<void> {
    await this.journal.change(concluded(this.journal.record, pending, this.content, rejected));
    this.#event(`${pending.version} ${rejected ? `was rolled back: ${rejected.reason}` : 'is kept'}`);
  }
}
