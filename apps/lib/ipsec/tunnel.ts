import { randomBytes } from 'node:crypto';
import type { Cidr } from '../addresses.ts';
import type { Net } from '../api.ts';
import { holds } from '../ip/settings.ts';
import { SUITES, type Transform } from './ciphers.ts';
import { type Contents, open, seal } from './esp.ts';
import { Sequence, SequenceFile } from './sequence.ts';
import type { TunnelKeys, TunnelPlan } from './settings.ts';
import { ReplayWindow } from './window.ts';

const RETRY_MS = 5000;

/** The length of the longest of the networks that hold an address, or -1. */
function longestMatch(networks: Cidr[], address: Uint8Array): number {
  return networks.reduce((most, each) => (holds(each, address) ? Math.max(most, each.length) : most), -1);
}

/** A cipher's first use reads its code from the card, which takes too long for the packet loop. */
function warmUp({ encryption, authentication, make }: (typeof SUITES)[keyof typeof SUITES]): void {
  const transform = make({
    encryption: randomBytes(encryption[0]),
    authentication: randomBytes(authentication),
  });
  open(transform, Buffer.concat(seal(transform, 0, 0, { protocol: 0, payload: Buffer.alloc(1000) })));
}

/** A pair of security associations, one each way, and the traffic that they protect. */
export class Tunnel {
  readonly plan: TunnelPlan;
  readonly outbound: Transform;
  readonly sequence: Sequence;
  readonly #inbound: Transform;
  readonly #window: ReplayWindow;
  readonly #received: SequenceFile;
  #saved: number;

  static async start(net: Net, folder: string, plan: TunnelPlan, keys: TunnelKeys): Promise<Tunnel> {
    const sequence = await Sequence.start(
      new SequenceFile(folder, keys.outbound.identity, 'sent'),
      (problem, retry) => {
        net.log(
          `The tunnel ${plan.name} cannot record its sequence number, and will stop sending: ${problem}`,
        );
        net.after(RETRY_MS, retry);
      },
    );
    warmUp(SUITES[plan.cipher]);
    const received = new SequenceFile(folder, keys.inbound.identity, 'received');
    return new Tunnel(plan, keys, sequence, received, await received.read());
  }

  private constructor(
    plan: TunnelPlan,
    keys: TunnelKeys,
    sequence: Sequence,
    received: SequenceFile,
    floor: number,
  ) {
    this.plan = plan;
    this.outbound = SUITES[plan.cipher].make(keys.outbound);
    this.sequence = sequence;
    this.#inbound = SUITES[plan.cipher].make(keys.inbound);
    this.#window = new ReplayWindow(plan.replayWindow, floor);
    this.#received = received;
    this.#saved = floor;
  }

  isLocal(address: Uint8Array): boolean {
    return this.localPrefix(address) >= 0;
  }

  /** The length of the longest local network that holds an address, or -1. */
  localPrefix(address: Uint8Array): number {
    return longestMatch(this.plan.localNetworks, address);
  }

  /** Whether traffic between these belongs in the tunnel. */
  joins(near: Uint8Array, far: Uint8Array): boolean {
    const length = longestMatch(this.plan.peerNetworks, far);
    // Where both sides' networks hold an address, as when one side has 0.0.0.0/0, the longer prefix has it.
    return length >= 0 && length >= this.localPrefix(far) && this.isLocal(near);
  }

  /** Undefined when there is no sequence number to use. */
  seal(contents: Contents): Buffer[] | undefined {
    const sequence = this.sequence.next();
    return sequence === undefined
      ? undefined
      : seal(this.outbound, this.plan.spi.outbound, sequence, contents);
  }

  /** The packet must hold a whole ESP header. */
  open(esp: Buffer): Contents | 'malformed' | 'forged' | 'replayed' {
    const sequence = esp.readUInt32BE(4);
    if (!this.#window.isFresh(sequence)) return 'replayed';
    const contents = open(this.#inbound, esp);
    if (contents !== 'forged' && contents !== 'malformed') this.#window.accept(sequence);
    return contents;
  }

  /** Records how far the peer has counted, so that a restart does not let its old packets in again. */
  async save(): Promise<void> {
    const { highest } = this.#window;
    if (highest !== this.#saved) await this.#received.write(highest);
    this.#saved = highest;
  }
}
