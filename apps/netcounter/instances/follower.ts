import { connect } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import type { Prefix } from '../../lib/classify/prefixes.ts';
import type { Net } from '../../lib/index.ts';
import type { Meter } from '../count/meter.ts';
import { LineReader } from '../radius/lines.ts';
import type { Sessions } from '../radius/sessions.ts';
import { Channel, type Question, socketIn, type ToFollower, type ToLeader } from './channel.ts';

const RETRY_MS = 100;
/** Under a millisecond's work. */
const ROWS_PER_MESSAGE = 500;
const FULL_EVERY_MICROS = 100_000;

/**
 * A further instance. It counts its own flows by a copy of the first one's sessions, and hands over its sums
 * when asked. It stands in the place of `Periods`, since only the first instance ends a period.
 */
export class Follower {
  readonly due = Number.POSITIVE_INFINITY;
  /** Resolves once it has the sessions. */
  readonly inStep: Promise<void>;
  private readonly net: Net;
  private readonly meter: Meter;
  private readonly sessions: Sessions;
  private channel: Channel<ToFollower, ToLeader> | undefined;
  private leaving = false;
  private toldFull = Number.NEGATIVE_INFINITY;

  constructor(net: Net, folder: string, meter: Meter, sessions: Sessions) {
    this.net = net;
    this.meter = meter;
    this.sessions = sessions;
    this.inStep = new Promise((resolve) => this.follow(socketIn(folder), resolve));
  }

  advance(): void {}

  cut(): void {
    if (this.net.now < this.toldFull + FULL_EVERY_MICROS) return;
    this.toldFull = this.net.now;
    this.channel?.send([['full']]);
  }

  relay(request: Buffer, source: Prefix): void {
    this.channel?.send([['overheard', request.toString('base64'), source]]);
  }

  /** Waits for the next question, which a first instance that stops asks at once. */
  async finish(): Promise<void> {
    this.leaving = true;
    await this.channel?.closed;
  }

  private async follow(path: string, onAsked: () => void): Promise<void> {
    while (!this.leaving) {
      let reader: LineReader | undefined;
      this.channel = new Channel(connect(path), (message) => {
        this.meter.drain();
        reader ??= this.startAfresh();
        if (message[0] === 'sessions') for (const line of message[1].split('\n')) reader.read(line);
        else {
          this.answer(message[1]);
          onAsked();
        }
      });
      await this.channel.closed;
      await sleep(RETRY_MS);
    }
  }

  /** A first instance that has started again may have lost the last changes. */
  private startAfresh(): LineReader {
    const { sessions } = this;
    for (const session of sessions.live) sessions.stop(session);
    sessions.commit();
    return new LineReader(sessions);
  }

  private answer(question: Question): void {
    if (question !== 'in step') this.channel?.send(this.sums(question !== 'sums' || this.leaving));
    // With no answer, the first instance knows that it has not heard of all up to now.
    if (question !== 'in step' && this.leaving) this.channel?.end();
    else this.channel?.send([['answer']]);
  }

  private *sums(endsPeriod: boolean): Generator<ToLeader> {
    const { tally, warnings } = endsPeriod ? this.meter.turn() : { tally: this.meter.tally, warnings: {} };
    try {
      if (tally.changed) {
        tally.changed = false;
        for (let row = 0; row < tally.size; row += ROWS_PER_MESSAGE)
          yield ['sums', tally.takeShares(row, ROWS_PER_MESSAGE), {}];
      }
      yield ['sums', [], warnings];
    } finally {
      if (endsPeriod) tally.clear();
    }
  }
}
