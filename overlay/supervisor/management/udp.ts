import { createSocket, type Socket } from 'node:dgram';
import { lookup } from 'node:dns/promises';
import { on, once } from 'node:events';

interface Route {
  host: string;
  port: number;
  ownPort?: number;
}

/** A socket of the host's IP version, and the host's address. */
export async function openUdp({ host, ownPort }: Route): Promise<{ socket: Socket; address: string }> {
  const { address, family } = await lookup(host);
  const socket = createSocket(family === 6 ? 'udp6' : 'udp4');
  await once(socket.bind(ownPort), 'listening').catch((error) => {
    socket.close();
    throw error;
  });
  return { socket: socket.on('error', () => {}), address };
}

/** Resolves to the first answer that `parse` makes something of, or to undefined after `wait` milliseconds. */
export async function askByUdp<T>(
  route: Route & { wait: number },
  question: () => Buffer,
  parse: (answer: Buffer) => T | undefined,
): Promise<T | undefined> {
  const { socket, address } = await openUdp(route);
  const signal = AbortSignal.timeout(route.wait);
  try {
    socket.send(question(), route.port, address);
    for await (const [message] of on(socket, 'message', { signal })) {
      const answer = parse(message);
      if (answer) return answer;
    }
  } catch (error) {
    if (!signal.aborted) throw error;
  } finally {
    socket.close();
  }
  return undefined;
}
