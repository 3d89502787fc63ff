/** What the instances of one counter say to each other: JSON lines on a Unix socket. Nothing of it is stored. */
import type { Socket } from 'node:net';
import { join } from 'node:path';
import type { Prefix } from '../../lib/classify/prefixes.ts';
import type { Share } from '../count/tally.ts';

/** A follower answers each in order, after it has dealt with all that came before. */
export type Question = 'in step' | 'sums' | 'sums and end of period';

export type ToFollower = [kind: 'sessions', lines: string] | [kind: 'question', question: Question];

export type ToLeader =
  | [kind: 'sums', shares: Share[], warnings: Record<string, number>]
  | [kind: 'answer']
  | [kind: 'overheard', base64: string, source: Prefix]
  | [kind: 'full'];

export const socketIn = (folder: string): string => join(folder, 'instances');

export class Channel<In, Out> {
  readonly closed: Promise<void>;
  private readonly socket: Socket;
  private sending = Promise.resolve();

  constructor(socket: Socket, receive: (message: In) => void) {
    this.socket = socket;
    this.closed = new Promise((resolve) => socket.on('close', () => resolve()));
    let rest = '';
    socket.on('error', () => {});
    socket.setEncoding('utf8').on('data', (text: string) => {
      const lines = (rest + text).split('\n');
      rest = lines.pop() as string;
      for (const line of lines) receive(JSON.parse(line));
    });
  }

  /** Takes each message only when the one before has left, so the packet loop turns between them. */
  send(messages: Iterable<Out>): void {
    this.sending = this.sending.then(async () => {
      if (!this.socket.writable) return;
      for (const message of messages) {
        const written = Promise.withResolvers<void>();
        this.socket.write(`${JSON.stringify(message)}\n`, () => setImmediate(written.resolve));
        await written.promise;
        if (!this.socket.writable) return;
      }
    });
  }

  /** After all that was sent. */
  end(): void {
    this.sending.then(() => this.socket.end());
  }
}
