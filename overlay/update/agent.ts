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
import { otherSlot, partitionOf, type Slot } from '../formats/partitions.ts';
import type { Attempt, Outcome, UpdateStatus } from '../formats/requests.ts';
import { readAppPart } from '../formats/slot.ts';
import type { Services } from '../services/services.ts';
import { Journal, type Pending } from './journal.ts';
import { fillSlot, type SlotIo, type Source, wholeVersion } from './slots.ts';

export const BOOT_SWITCHES: Record<Services['appliance']['board']['os'], BootSwitch> = {
  freebsd: gptboot,
  linux: grub,
};

const HEALTH_CHECK_MS = 200;
const MAX_REASON = 400;
/** A trial that ends without a verdict may have met a power cut, so a channel tries it once more. */
const RETRIES = 1;

const BUSY: Record<Exclude<UpdateStatus['state'], 'idle'>, string> = {
  starting: 'the appliance is still starting',
  installing: 'another update is under way',
  rebooting: 'the appliance is about to reboot',
  trial: 'the last update is still on trial; wait for it, or roll it back',
  unusable: "the update agent cannot use the card; the appliance's events say why",
};

/** The same request may succeed later. */
export class Busy extends Refusal {}

export class Agent {
  state: UpdateStatus['state'] = 'starting';
  /** The version in the idle slot. */
  other: string | undefined;
  /** The `contentId` of what runs. */
  content = '';
  readonly journal: Journal;
  readonly #services: Services;
  readonly #switch: BootSwitch;
  readonly #idleSlot: Slot;
  #card!: Card;
  #running!: SlotIo;
  #idle!: SlotIo;

  constructor(services: Services) {
    this.#services = services;
    this.#switch = BOOT_SWITCHES[services.appliance.board.os];
    this.#idleSlot = otherSlot(services.slot);
    this.journal = new Journal(services);
  }

  /** Finds out how the last attempt went. When this boot is a trial, it resolves with the verdict. */
  async start(openCard: () => Promise<Card>): Promise<void> {
    await this.journal.load();
    try {
      await this.#attach(await openCard());
      await this.#resume();
    } catch (error) {
      this.state = 'unusable';
      // A version that cannot be updated must not stay.
      if (this.#onTrial) await this.#giveUp(`its update agent failed: ${messageOf(error)}`);
      throw error;
    }
  }

  /** Resolves to undefined when this very bundle runs already. Otherwise the caller must `reboot`. */
  install(head: Head, source: Source): Promise<Attempt | undefined> {
    return this.#exclusively(async () => {
      const { board, version, system } = this.#services.appliance;
      const [running, idle] = [this.#running, this.#idle];
      const target = { board: board.name, os: board.os, keys: board.update.keys, slotSize: idle.size };
      const manifest = admit(head, target);
      const blocks = listBlocks(manifest, head.index);
      if (contentId(manifest) === this.content) return undefined;
      checkOrder(manifest, version, 'running');

      this.#event(`installing ${manifest.version} in slot ${this.#idleSlot}`);
      await this.#setBoot({ kept: this.#services.slot });
      this.other = undefined;
      const fetched = await fillSlot({ manifest, blocks, source, idle, running, runningSize: system.size });
      this.other = manifest.version;
      this.#event(`${manifest.version} is written and read back; ${fetched} bytes of it were fetched`);
      return this.#arm(manifest.version, contentId(manifest));
    });
  }

  /** Gives up a trial, or else tries the other slot as if it were new. The caller must `reboot`. */
  async rollBack(): Promise<Attempt> {
    const trial = this.#onTrial;
    if (trial && this.state === 'trial') {
      this.state = 'rebooting';
      await this.journal.change({ pending: { ...trial, failure: 'a rollback was asked for' } });
      return { id: trial.id, version: this.other ?? 'unknown', slot: this.#idleSlot };
    }
    return this.#exclusively(async () => {
      const version = await wholeVersion(this.#idle);
      if (!version) throw new Refusal(`slot ${this.#idleSlot} holds no whole version to return to`);
      const { last } = this.journal.record;
      if (last?.kind === 'update' && last.result === 'rolled-back' && last.version === version)
        throw new Refusal(`slot ${last.slot} holds ${version}, which was rolled back: ${last.reason}`);
      await this.journal.change({ shunned: { content: this.content, tries: 0 } });
      return this.#arm(version);
    });
  }

  reboot({ version, slot }: Attempt): void {
    this.#services.reboot(`to start ${version} in slot ${slot}`);
  }

  /** A slot that runs again after it gave up has nothing to fall back to, so it is not tried twice. */
  get #onTrial(): Pending | undefined {
    const { pending } = this.journal.record;
    return pending?.slot === this.#services.slot && !pending.failure ? pending : undefined;
  }

  #event(message: string): void {
    this.#services.event('update', message);
  }

  #setBoot(state: BootState): Promise<void> {
    return this.#switch.write(this.#card, state);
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
    this.other = (await readAppPart(this.#idle, this.#idle.size).catch(() => undefined))?.appliance.version;
    const { size = 0 } = (await readAppPart(this.#running, this.#running.size)) ?? {};
    this.content = hash('sha256', await this.#running.read(this.#running.size - size, size));
  }

  async #exclusively<T>(work: () => Promise<T>): Promise<T> {
    if (this.state !== 'idle') throw new Busy(BUSY[this.state]);
    this.state = 'installing';
    try {
      return await work();
    } finally {
      if (this.state === 'installing') this.state = 'idle';
    }
  }

  async #arm(version: string, content?: string): Promise<Attempt> {
    const attempt = { id: randomBytes(8).toString('hex'), version, slot: this.#idleSlot };
    await this.journal.change({ pending: { ...attempt, content } });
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
      await this.#conclude(pending, pending.failure ?? unexplained);
    }
    this.state = 'idle';
    if (kept !== slot) await this.#adopt();
  }

  async #judge(pending: Pending): Promise<void> {
    const { update, watchdog } = this.#services.appliance.board;
    await this.journal.change({ pending: { ...pending, started: true } });
    this.state = 'trial';
    this.#event(`${pending.version} is on trial until it has been healthy for ${update.trial / 1000} s`);
    const allowance = watchdog.bootTimeout + 2 * update.trial;
    const deadline = performance.now() + allowance;
    for (; this.state === 'trial'; await sleep(HEALTH_CHECK_MS, undefined, { ref: false })) {
      const { failures, lastFailure } = this.#services.health();
      if (failures > 0) return this.#giveUp(lastFailure ?? 'the application failed');
      if (this.#provenHealthy()) return this.#keep(pending);
      if (performance.now() > deadline)
        return this.#giveUp(`the application was not steadily healthy within ${allowance / 1000} s`);
    }
  }

  #provenHealthy(): boolean {
    return this.#services.health().healthyFor > this.#services.appliance.board.update.trial;
  }

  async #keep(pending: Pending): Promise<void> {
    this.state = 'installing';
    await this.#setBoot({ kept: pending.slot });
    await this.#conclude(pending);
    this.state = 'idle';
  }

  /** The boot code fell back to this slot, or the record of its trial is lost. A reboot might help neither. */
  async #adopt(): Promise<void> {
    const { slot } = this.#services;
    this.#event(`slot ${slot} runs in place of slot ${this.#idleSlot}, and is kept once it is healthy`);
    while (this.state !== 'idle' || !this.#provenHealthy())
      await sleep(HEALTH_CHECK_MS, undefined, { ref: false });
    await this.#exclusively(() => this.#setBoot({ kept: slot }));
  }

  async #giveUp(reason: string): Promise<void> {
    const pending = this.#onTrial;
    const failure = reason.slice(0, MAX_REASON);
    this.state = 'rebooting';
    await this.journal.change({ pending: pending && { ...pending, failure } });
    this.#services.reboot(`${this.#services.appliance.version} failed its trial: ${failure}`);
  }

  /** With a reason, the attempt was rolled back. */
  async #conclude({ id, version, slot, content, failure }: Pending, reason?: string): Promise<void> {
    const kind = content ? 'update' : 'rollback';
    const last: Outcome = { id, version, slot, kind, result: reason ? 'rolled-back' : 'kept', reason };
    let { shunned } = this.journal.record;
    if (content && !reason) shunned = undefined;
    else if (content) {
      const tries = shunned?.content === content ? shunned.tries - 1 : RETRIES;
      shunned = { content, tries: failure ? 0 : tries };
    }
    await this.journal.change({ pending: undefined, last, shunned });
    this.#event(reason ? `${version} was rolled back: ${reason}` : `${version} is kept`);
  }
}
