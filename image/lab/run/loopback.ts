/** Ports on the host's loopback. */
import { once } from 'node:events';
import { type AddressInfo, createServer } from 'node:net';
import { BadInput } from '../../core/errors.ts';

export const LOOPBACK = '127.0.0.1';

/** Waits for a socket that was told to listen on `port`. */
export async function listening(socket: NodeJS.EventEmitter, port: number): Promise<void> {
  try {
    await once(socket, 'listening');
  } catch (error) {
    const inUse = (error as NodeJS.ErrnoException).code === 'EADDRINUSE';
    const why = inUse ? 'another program uses it' : (error as Error).message;
    throw new BadInput(`Cannot open port ${port}: ${why}.`, 'Choose another with --port.');
  }
}

/** A TCP port that was free a moment ago: `wanted`, or any when that is 0. */
export async function freePort(wanted: number = 0): Promise<number> {
  const server = createServer().listen(wanted, LOOPBACK);
  await listening(server, wanted);
  const { port } = server.address() as AddressInfo;
  await server[Symbol.asyncDispose]();
  return port;
}
