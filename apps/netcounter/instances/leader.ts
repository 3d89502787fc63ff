import { once } from 'node:events';
import { rmSync } from 'node:fs';
import { createServer, type Server, type Socket } from 'node:net';
import type { Prefix } from '../../lib/classify/prefixes.ts';
import type { Net } from '../../lib/index.ts';
import type { Meter } from '../count/meter.ts';
import type { Journal } from '../radius/journal.ts';
import { Channel, type Question, socketIn, type ToFollower, type ToLeader } from './channel.ts';

interface Member {
  channel: Channel<ToLeader, ToFollower>;
  /** For each open question, what hears whether it was answered. */
  waiting: ((answered: boolean) => void)[];
  /** The `net.now` up to which its sums have come. Undefined until it has the sessions. */
  countedUntil?: number;
}

type Target = ReturnType<Meter['turn']>;

/** The first instance. It alone keeps the sessions and writes records; the others only count. */
export class Leader {
  /** Resolves once all the others have the sessions. */
  readonly complete: Promise<void>;
  onOverheard: (request: Buffer, source: Prefix) => void = () => {};
  /** Another instance has as many records as a period may. */
  onFull: () => void = () => {};
  private readonly net: Net;
  private readonly journal: Journal;
  private readonly server: Server;
  private readonly members = new Set<Member>();
  private target: Target | undefined;
  private absentSince: number | undefined;

  constructor(net: Net, folder: string, journal: Journal) {
    const complete = Promise.withResolvers<void>();
    this.net = net;
    this.journal = journal;
    this.complete = complete.promise;
    journal.onLines = (lines) => {
      for (const { channel } of this.members) channel.send([['sessions', lines.join('\n')]]);
    };
    rmSync(socketIn(folder), { force: true });
    this.server = createServer(async (socket) => {
      await this.admit(socket);
      if (this.isComplete) complete.resolve();
    }).listen(socketIn(folder));
    once(this.server, 'listening').catch(complete.reject);
  }

  /** The members that have the sessions. */
  private get counting(): Member[] {
    return [...this.members].filter(({ countedUntil }) => countedUntil !== undefined);
  }

  private get isComplete(): boolean {
    return this.counting.length >= this.net.instances - 1;
  }

  /** Resolves when the others charge by the sessions as they are now. */
  async inStep(): Promise<void> {
    await Promise.all([...this.members].map((member) => this.ask(member, 'in step')));
  }

  /** Adds what the others have counted since the last call, which must have ended. */
  async collect(target: Target, endsPeriod: boolean): Promise<void> {
    const { now } = this.net;
    this.target = target;
    await Promise.all(
      this.counting.map(async (member) => {
        if (await this.ask(member, endsPeriod ? 'sums and end of period' : 'sums')) member.countedUntil = now;
      }),
    );
  }

  /** The `net.now` since which an instance has been away, as far as no earlier call has told it. */
  takeAbsence(): number | undefined {
    const since = this.absentSince;
    if (since !== undefined) this.absentSince = this.isComplete ? undefined : this.net.now;
    return since;
  }

  close(): void {
    this.server.close();
    for (const { channel } of this.members) channel.end();
  }

  private async admit(socket: Socket): Promise<void> {
    const member: Member = {
      channel: new Channel(socket, (message) => this.receive(member, message)),
      waiting: [],
    };
    this.members.add(member);
    member.channel.closed.then(() => {
      this.members.delete(member);
      for (const resolve of member.waiting) resolve(false);
      if (member.countedUntil === undefined) return;
      this.absentSince = Math.min(this.absentSince ?? Number.POSITIVE_INFINITY, member.countedUntil);
    });
    member.channel.send(this.snapshot());
    if (await this.ask(member, 'in step')) member.countedUntil = this.net.now;
  }

  private *snapshot(): Generator<ToFollower> {
    for (const lines of this.journal.snapshot()) yield ['sessions', lines];
  }

  private ask({ channel, waiting }: Member, question: Question): Promise<boolean> {
    channel.send([['question', question]]);
    return new Promise((resolve) => waiting.push(resolve));
  }

  private receive(member: Member, message: ToLeader): void {
    if (message[0] === 'answer') member.waiting.shift()?.(true);
    else if (message[0] === 'full') this.onFull();
    else if (message[0] === 'overheard') this.onOverheard(Buffer.from(message[1], 'base64'), message[2]);
    else if (this.target) {
      const { tally, warnings } = this.target;
      for (const share of message[1]) tally.addShare(share);
      for (const [name, count] of Object.entries(message[2])) warnings[name] = (warnings[name] ?? 0) + count;
    }
  }
}
