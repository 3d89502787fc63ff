/** The cable in one of the appliance's ports, seen from the neighbour at its far end. */
import { EventEmitter } from 'node:events';
import type { Duplex } from 'node:stream';
import type { Relay } from './relay.ts';

/** How a frame reached the neighbour. */
export type Path = 'appliance' | 'relay';

/** QEMU's stream sockets put a 32-bit length before each frame (net/socket.c). */
const PREFIX = 4;
/** Past this, frames are lost, as on a port that does not keep up. */
const MAX_QUEUED = 256 * 1024;

export function writeFrame(socket: Duplex, frame: Uint8Array): boolean {
  if (!socket.writable || socket.writableLength > MAX_QUEUED) return false;
  const message = Buffer.allocUnsafe(PREFIX + frame.length);
  message.writeUInt32BE(frame.length);
  message.set(frame, PREFIX);
  socket.write(message);
  return true;
}

export function readFrames(socket: Duplex, receive: (frame: Buffer) => void): void {
  let rest: Buffer = Buffer.alloc(0);
  socket.on('data', (chunk: Buffer) => {
    rest = rest.length > 0 ? Buffer.concat([rest, chunk]) : chunk;
    while (rest.length >= PREFIX && rest.length >= PREFIX + rest.readUInt32BE()) {
      const end = PREFIX + rest.readUInt32BE();
      const frame = rest.subarray(PREFIX, end);
      rest = rest.subarray(end);
      receive(frame);
    }
  });
  // A killed QEMU resets the connection, which is no more than a dead port.
  socket.on('error', () => {});
}

/** It stays plugged in through resets and power cuts. */
export class Cable extends EventEmitter<{ frame: [frame: Buffer, path: Path] }> {
  readonly role: string;
  /** The address of the appliance's port. */
  readonly mac: string;
  #port: Duplex | undefined;
  #bypass: { relay: Relay; partner: Cable } | undefined;

  constructor(role: string, mac: string) {
    super();
    this.role = role;
    this.mac = mac;
  }

  /** Sends a frame towards the appliance. False when it was lost on the way. */
  send(frame: Uint8Array): boolean {
    if (!this.#bypass?.relay.joined) return this.#port !== undefined && writeFrame(this.#port, frame);
    const { partner } = this.#bypass;
    const copy = Buffer.from(frame);
    process.nextTick(() => partner.emit('frame', copy, 'relay'));
    return true;
  }

  /** The next frame from the appliance that `matches`, or undefined after `limit` milliseconds. */
  next(matches: (frame: Buffer) => boolean, limit: number): Promise<Buffer | undefined> {
    return new Promise((resolve) => {
      const finish = (frame?: Buffer): void => {
        clearTimeout(timer);
        this.off('frame', listen);
        resolve(frame);
      };
      const listen = (frame: Buffer, path: Path): void => {
        if (path === 'appliance' && matches(frame)) finish(frame);
      };
      const timer = setTimeout(finish, limit);
      this.on('frame', listen);
    });
  }

  /** While the relay is joined, this cable leads to `partner` and not to the appliance. */
  bypassTo(partner: Cable, relay: Relay): void {
    this.#bypass = { relay, partner };
  }

  /** While jammed, the port's frames are not taken off it, as if its transmitter had hung. */
  jam(jammed: boolean): void {
    if (jammed) this.#port?.pause();
    else this.#port?.resume();
  }

  plugInto(port: Duplex): void {
    this.#port = port;
    readFrames(port, (frame) => {
      if (!this.#bypass?.relay.joined) this.emit('frame', frame, 'appliance');
    });
  }
}
