/**
 * A model of a bypass relay, in the cable between the appliance and its two neighbours. The guest
 * commands it through an I/O port (QEMU_RELAY), and the same connection stands for its power supply.
 */
import { EventEmitter, once } from 'node:events';
import { type AddressInfo, createServer, type Socket } from 'node:net';
import type { Board, Bypass } from '../../../boards/board.ts';
import { QEMU_RELAY } from '../../build/3-compile/ioport.ts';

export type RelayCause = 'command' | 'expiry' | 'power';

export class Relay extends EventEmitter<{ change: [joined: boolean, cause: RelayCause] }> {
  /** While true, the neighbours are wired to each other and the appliance to nothing. */
  joined: boolean;
  #failsOpen: boolean;
  #timer: NodeJS.Timeout | undefined;

  /** `failsOpen` is what the relay remembers from before the first boot. */
  constructor(failsOpen: boolean) {
    super();
    this.#failsOpen = failsOpen;
    this.joined = failsOpen;
  }

  command(byte: number): void {
    const { failOpen, failClosed, bypass, inline, pat, tick } = QEMU_RELAY;
    if (byte >= pat) {
      clearTimeout(this.#timer);
      this.#timer = setTimeout(() => this.#move(this.#failsOpen, 'expiry'), (byte - pat) * tick).unref();
    } else if (byte === failOpen || byte === failClosed) this.#failsOpen = byte === failOpen;
    else if (byte === inline) this.#move(false, 'command');
    else if (byte === bypass) {
      clearTimeout(this.#timer);
      this.#move(true, 'command');
    }
  }

  powerOff(): void {
    clearTimeout(this.#timer);
    this.#move(this.#failsOpen, 'power');
  }

  #move(joined: boolean, cause: RelayCause): void {
    if (joined === this.joined) return;
    this.joined = joined;
    this.emit('change', joined, cause);
  }
}

export interface WiredRelay extends Disposable {
  relay: Relay;
  /** For QEMU's command line. They serve for one machine after another. */
  qemuArguments: string[];
}

export function hasModel({ preset }: Bypass): boolean {
  return preset === 'qemu' || preset === 'qemu-slow';
}

/** On a board with another relay or none, the model never joins the ports. */
export async function wireRelay({ bypass }: Pick<Board, 'bypass'>): Promise<WiredRelay> {
  const relay = new Relay(hasModel(bypass) && bypass.onFailure === 'bypass');
  const guests = new Set<Socket>();
  const server = createServer((guest) => {
    guests.add(guest.unref());
    guest.on('data', (bytes: Buffer) => {
      for (const byte of bytes) relay.command(byte);
    });
    // A killed QEMU may reset the connection, and "close" follows either way.
    guest.on('error', () => {});
    guest.on('close', () => {
      guests.delete(guest);
      if (guests.size === 0) relay.powerOff();
    });
  });
  await once(server.listen(0, '127.0.0.1').unref(), 'listening');
  const { port } = server.address() as AddressInfo;
  return {
    relay,
    qemuArguments: [
      ...['-chardev', `socket,id=relay,host=127.0.0.1,port=${port},nodelay=on`],
      ...['-device', `isa-debugcon,chardev=relay,iobase=${QEMU_RELAY.port}`],
    ],
    [Symbol.dispose](): void {
      for (const guest of guests) guest.destroy();
      server.close();
    },
  };
}
