/** Decides on which port each frame of a capture arrives. */
import { type Cidr, inNetwork, parseCidr, parseMac } from '../../../apps/lib/addresses.ts';
import type { Packet } from '../../../apps/lib/api.ts';
import { EthernetView, EtherType } from '../../../apps/lib/headers/ethernet.ts';
import { BadInput } from '../../core/errors.ts';
import { parseOption } from '../app/options.ts';
import { splitAssignment } from '../app/settings.ts';
import type { CaptureInterface } from './record.ts';

/** For each EtherType with a sender's IP address: where that is in the payload, and its size. */
const SENDERS = new Map<number, { at: number; size: number }>([
  [EtherType.ipv4, { at: 12, size: 4 }],
  [EtherType.arp, { at: 14, size: 4 }],
  [EtherType.ipv6, { at: 8, size: 16 }],
]);
const MAC = /^([0-9a-f]{2}[:-]){5}[0-9a-f]{2}$/i;
const REST = '*';

interface SenderRule {
  network: Cidr;
  port: number;
}

export function portNumber(roles: string[], role: string, flag: string): number {
  if (roles.includes(role)) return roles.indexOf(role);
  throw new BadInput(`${flag} names the port "${role}", and the ports are ${roles.join(', ')}.`);
}

function senderNetwork(text: string): Cidr | undefined {
  if (MAC.test(text)) return { address: parseMac(text), length: 48 };
  if (!/^\d+\.[\d./]*$|^[0-9a-f]*:[0-9a-f:./]*$/i.test(text)) return undefined;
  return parseOption('--from', parseCidr, text);
}

export class Arrival {
  /** The interfaces that `--from` names and that have had no frame so far. */
  readonly unmatched = new Set<string>();
  readonly #roles: string[];
  readonly #senders: SenderRule[] = [];
  readonly #interfaces = new Map<string, number>();
  readonly #ethernet = new EthernetView();

  /** Each rule is SENDER=ROLE, INTERFACE=ROLE, or a ROLE alone for all other frames. */
  constructor(roles: string[], rules: string[]) {
    this.#roles = roles;
    for (const rule of rules) {
      const [what, role] = rule.includes('=')
        ? splitAssignment('--from', rule, '10.0.0.0/8=inside')
        : [REST, rule];
      const port = portNumber(roles, role, '--from');
      const network = senderNetwork(what);
      if (network) this.#senders.push({ network, port });
      else this.#interfaces.set(what, port);
      if (!network && what !== REST) this.unmatched.add(what);
    }
  }

  /** The port for those frames of an interface that no sender's rule places. */
  ofInterface({ name, number }: CaptureInterface): number {
    const roles = this.#roles;
    const rule = [name, String(number), REST].find((key) => this.#interfaces.has(key));
    if (rule !== undefined) {
      this.unmatched.delete(rule);
      return this.#interfaces.get(rule) as number;
    }
    if (roles.includes(name)) return roles.indexOf(name);
    const unclaimed = roles.findIndex((_, port) => this.#senders.every((sender) => sender.port !== port));
    return this.#senders.length > 0 && unclaimed >= 0 ? unclaimed : number % roles.length;
  }

  ofFrame(packet: Packet, otherwise: number): number {
    const ethernet = this.#ethernet;
    if (this.#senders.length === 0 || !ethernet.read(packet)) return otherwise;
    const sender = SENDERS.get(ethernet.type);
    const at = sender ? ethernet.payload + sender.at : 0;
    const size = sender && at + sender.size <= packet.length ? sender.size : 0;
    for (const { network, port } of this.#senders) {
      const { length } = network.address;
      if (length === 6 && inNetwork(network, packet.bytes, ethernet.sourceOffset)) return port;
      if (length === size && inNetwork(network, packet.bytes, packet.offset + at)) return port;
    }
    return otherwise;
  }
}
