import { readFile } from 'node:fs/promises';
import { backOff } from '../../lib/back-off.ts';
import type { BatchHeader, CounterStatus } from '../../lib/billing/records.ts';
import { type Reply, ROUTES } from '../../lib/billing/wire.ts';
import { messageOf } from '../../lib/files.ts';
import type { Net } from '../../lib/index.ts';
import type { Settings } from '../settings.ts';
import { headerOf } from './batch.ts';
import { type Peer, post } from './client.ts';
import type { Spool } from './spool.ts';

const FIRST_RETRY_MS = 1000;
const LAST_RETRY_MS = 30_000;
const REPORT_INTERVAL_MS = 60_000;
const MAX_REPORTS = 3;

/** What the uploader needs from the side that makes the batches. */
export interface Sender {
  status(): CounterStatus;
  /** True when the status has changed by it, so that the mediator must hear it before any batch. */
  learnTime(reply: Reply, roundTrip: number): boolean;
  /** The milliseconds by which a batch's times are now known to be off. */
  shiftOf(header: BatchHeader): number;
}

/** Empties the spool into a mediator, oldest batch first, and reports the counter's state. */
export class BatchUploader {
  private readonly net: Net;
  private readonly spool: Spool;
  private readonly sender: Sender;
  /** The one in use comes first. */
  private readonly peers: Peer[];
  private round: Promise<void> | undefined;
  private wanted = true;
  private failures = 0;
  /** In milliseconds of `performance.now`. */
  private nextRound = 0;

  constructor(net: Net, { url = [], secret, ca }: Settings['mediator'], spool: Spool, sender: Sender) {
    this.net = net;
    this.spool = spool;
    this.sender = sender;
    this.peers = secret ? [url].flat().map((one) => ({ url: one, counter: net.unit, secret, ca })) : [];
    if (this.peers.length === 0) net.log('records stay in the spool: set mediator.url and mediator.secret');
  }

  /** There is something new to tell. */
  wake(): void {
    this.wanted = true;
    this.tick();
  }

  tick(): void {
    if (performance.now() >= this.nextRound || (this.wanted && this.failures === 0)) this.deliver();
  }

  /** Never rejects. */
  deliver(): Promise<void> {
    if (this.peers.length === 0) return Promise.resolve();
    this.round ??= this.attempt().finally(() => {
      this.round = undefined;
    });
    return this.round;
  }

  private async attempt(): Promise<void> {
    const [peer] = this.peers;
    this.wanted = false;
    try {
      // The first report sets the clock before any batch leaves; the second says that all has come.
      await this.report(peer);
      if (this.spool.waiting.length > 0) {
        while (this.spool.waiting.length > 0) await this.sendOldest(peer);
        await this.report(peer);
      }
      if (this.failures > 0) this.net.log(`delivering to ${peer.url} again`);
      this.failures = 0;
      this.nextRound = performance.now() + REPORT_INTERVAL_MS;
    } catch (error) {
      if (this.failures < this.peers.length)
        this.net.log(`cannot deliver to ${peer.url}: ${messageOf(error)}`);
      this.net.counter('delivery_failures').value++;
      this.peers.push(this.peers.shift() as Peer);
      const rounds = Math.floor(this.failures++ / this.peers.length);
      const pause = backOff(FIRST_RETRY_MS, rounds, LAST_RETRY_MS);
      this.nextRound = performance.now() + pause * (0.5 + Math.random() / 2);
    }
  }

  private async report(peer: Peer): Promise<void> {
    for (let reports = 0; reports < MAX_REPORTS; reports++) {
      const sent = performance.now();
      const reply = await post(peer, ROUTES.status, Buffer.from(JSON.stringify(this.sender.status())));
      if (!this.sender.learnTime(reply, performance.now() - sent)) return;
    }
    throw new Error('its clock keeps jumping');
  }

  private async sendOldest(peer: Peer): Promise<void> {
    const [path] = this.spool.waiting;
    // The mediator judges a file that cannot be read, as it does any other damaged one.
    const batch = await readFile(path).catch((error) => {
      if (!['ENOENT', 'EIO'].includes(error.code)) throw error;
      return Buffer.alloc(0);
    });
    const header = headerOf(batch);
    const { result, message } = await post(
      peer,
      ROUTES.batch,
      batch,
      header ? this.sender.shiftOf(header) : 0,
    );
    if (result === 'damaged') this.net.log(`setting ${path} aside: ${message}`);
    this.net.counter(result === 'damaged' ? 'batches_damaged' : 'batches_delivered').value++;
    await this.spool.shift(result === 'damaged');
  }
}
