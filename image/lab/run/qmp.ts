/** A client for the QEMU Machine Protocol (docs/interop/qmp-spec in QEMU). */
import { createInterface } from 'node:readline';
import type { Duplex } from 'node:stream';
import { Failure } from '../../core/errors.ts';

interface Message {
  id?: number;
  event?: string;
  return?: unknown;
  error?: { desc: string };
}

export type Qmp = (command: string, args?: object) => Promise<unknown>;

const GONE: Message = { error: { desc: 'the machine is off' } };

export function connectQmp(socket: Duplex, onEvent: (name: string) => void): Qmp {
  const waiting = new Map<number | undefined, (answer: Message) => void>();
  let lastId = 0;
  const lines = createInterface({ input: socket });
  lines.on('line', (line) => {
    // The last line of a killed QEMU may be cut short.
    const message = parse(line);
    if (message.event) onEvent(message.event);
    waiting.get(message.id)?.(message);
    waiting.delete(message.id);
  });
  // "close" follows an error.
  lines.on('error', () => {});
  socket.on('error', () => {});
  socket.on('close', () => {
    for (const answer of waiting.values()) answer(GONE);
  });
  socket.write('{"execute":"qmp_capabilities"}\n');

  return async (command, args = {}) => {
    const answer = await new Promise<Message>((resolve) => {
      if (socket.destroyed) return resolve(GONE);
      waiting.set(++lastId, resolve);
      socket.write(`${JSON.stringify({ execute: command, arguments: args, id: lastId })}\n`);
    });
    if (answer.error) throw new Failure(`QEMU did not run ${command}: ${answer.error.desc}.`);
    return answer.return;
  };
}

function parse(line: string): Message {
  try {
    return JSON.parse(line);
  } catch {
    return {};
  }
}
