/** Where an export from the command line goes. */

import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import { createWriteStream } from 'node:fs';
import { connect, isIPv6 } from 'node:net';
import { pipeline } from 'node:stream/promises';
import { setTimeout as sleep } from 'node:timers/promises';
import { BadInput } from '../../lib/config/errors.ts';
import { Replacement } from '../../lib/replacement.ts';

export type Destination = (pieces: AsyncIterable<Buffer>) => Promise<void>;

/** RFC 7011, section 10. */
const IPFIX_PORT = 4739;

export const toStandardOutput: Destination = (pieces) => pipeline(pieces, process.stdout, { end: false });

/** A billing system that watches the folder never sees half a file. */
export function toFile(path: string): Destination {
  return async (pieces) => {
    using file = new Replacement(path);
    await pipeline(pieces, createWriteStream(file.partial));
    await file.commit();
  };
}

async function sendDatagrams(messages: AsyncIterable<Buffer>, host: string, port: number): Promise<void> {
  await using socket = createSocket(isIPv6(host) ? 'udp6' : 'udp4');
  socket.connect(port, host);
  await once(socket, 'connect');
  let failure: Error | null = null;
  const note = (error: Error | null): void => {
    failure ??= error;
  };
  socket.on('error', note);
  for await (const message of messages) {
    socket.send(message, note);
    // UDP has no flow control, and a burst would overrun the collector's buffer.
    await sleep(1);
    if (failure) throw failure;
  }
}

export function toCollector(text: string): Destination {
  const url = URL.parse(text);
  if (!url?.hostname || !['tcp:', 'udp:'].includes(url.protocol) || url.port === '0') {
    throw new BadInput(`"${text}" is no collector such as tcp://192.0.2.7:4739 or udp://192.0.2.7.`);
  }
  const host = url.hostname.replace(/^\[|\]$/g, '');
  const port = Number(url.port || IPFIX_PORT);
  return (messages) =>
    url.protocol === 'tcp:'
      ? pipeline(messages, connect(port, host).resume())
      : sendDatagrams(messages, host, port);
}
