/** Offers a cable to other programs as a UDP port on loopback, one frame to a datagram. */
import { createSocket, type RemoteInfo, type Socket } from 'node:dgram';
import type { Cable } from './cable.ts';
import { LOOPBACK, listening } from './loopback.ts';

/** Frames from the appliance go to whoever sent the last datagram. An empty one only says "send here". */
export async function exposeCable(cable: Cable, port: number): Promise<Socket> {
  const socket = createSocket('udp4');
  let neighbour: RemoteInfo | undefined;
  socket.on('message', (frame, sender) => {
    neighbour = sender;
    if (frame.length > 0) cable.send(frame);
  });
  await listening(socket.bind(port, LOOPBACK), port);
  // A frame that cannot be sent is lost, as on a wire.
  socket.on('error', () => {});
  cable.on('frame', (frame) => neighbour && socket.send(frame, neighbour.port, neighbour.address));
  return socket.unref();
}
