/** A host at the far end of a cable, for the checks of routers. It runs the appliance's own IP library. */
import { formatIp, parseCidr, parseIp } from '../../../apps/lib/addresses.ts';
import type { Net } from '../../../apps/lib/api.ts';
import { Harness } from '../../../apps/lib/harness.ts';
import { Ip, type IpSettings } from '../../../apps/lib/ip/index.ts';
import { holds, planIp } from '../../../apps/lib/ip/settings.ts';
import { type Peer, Udp } from '../../../apps/lib/udp/index.ts';
import { Failure } from '../../core/errors.ts';
import type { Machine } from './machine.ts';

const PORT = 'cable';
const STEP_MS = 5;
const RETRY_MS = 1000;
const PATIENCE_MS = 60_000;
const ECHO_PORT = 7;
/** The longest needs three fragments. */
export const ECHO_LENGTHS = [18, 1000, 4000];

export interface PeerHostOptions {
  /** 4 or 16. */
  size?: number;
  /** More addresses to answer for. */
  also?: string[];
  dataDirectory?: string;
}

/** The appliance's first network of an IP version on a port, if it has room for a neighbour. */
export function networkOn({ interfaces }: IpSettings, role: string, size: number): string | undefined {
  return interfaces[role]?.addresses.find((text) => {
    const { address, length } = parseCidr(text);
    return address.length === size && length < size * 8;
  });
}

/** An address beside the appliance's that the settings give to nobody else. */
export function freeAddress(settings: IpSettings, network: string): string {
  const cidr = parseCidr(network);
  const own = Object.values(settings.interfaces).flatMap(({ addresses }) => addresses);
  const taken = [...own, ...Object.keys(settings.neighbours ?? {})].map((text) =>
    formatIp(parseCidr(text).address),
  );
  const hosts = 2 ** Math.min(8, cidr.address.length * 8 - cidr.length);
  const last = cidr.address.length - 1;
  const [first, end] = hosts > 2 ? [1, hosts - 1] : [0, hosts];
  for (let host = first; host < end; host++) {
    const address = formatIp(cidr.address.with(last, (cidr.address[last] & -hosts) | host));
    if (!taken.includes(address)) return address;
  }
  throw new Failure(`The check needs a free address in ${network}.`);
}

/** The port that leads to an address, and whether the address is the appliance's own. */
export function routeTo(
  { board }: Machine,
  settings: IpSettings,
  text: string,
): { role: string; own: boolean } {
  const { links, routes } = planIp(
    settings,
    Object.keys(board.ports).map((role) => ({ role, mtu: board.mtu })),
  );
  const address = parseIp(text);
  const route = routes.find(address, 0, address.length);
  if (!route || !links[route.link]) throw new Failure(`The check needs a route to ${text}.`);
  return { role: links[route.link].role, own: route.kind === 'local' };
}

export class PeerHost implements Disposable {
  readonly net: Net;
  readonly ip: Ip;
  readonly udp: Udp;
  readonly address: Uint8Array;
  /** Who has used its echo service. */
  readonly callers = new Set<string>();
  readonly #machine: Machine;
  readonly #unplug: () => void;

  /** Besides an address of its own, it has those of the gateways in its network, whatever their MAC address. */
  static async on(
    machine: Machine,
    settings: IpSettings,
    role: string,
    options: PeerHostOptions = {},
  ): Promise<PeerHost> {
    const { size = 4, also = [], dataDirectory } = options;
    const network = networkOn(settings, role, size);
    if (!network)
      throw new Failure(`The check needs an IPv${size === 4 ? 4 : 6} network on the port ${role}.`);
    const cidr = parseCidr(network);
    const gateways = (settings.routes ?? []).flatMap(({ via }) =>
      via && holds(cidr, parseIp(via)) ? via : [],
    );
    const own = {
      interfaces: {
        [PORT]: { addresses: [`${freeAddress(settings, network)}/${cidr.length}`, ...gateways, ...also] },
      },
      routes: [{ to: size === 4 ? '0.0.0.0/0' : '::/0', via: formatIp(cidr.address) }],
    };
    const mac = `02:6e:74:73:${size.toString(16).padStart(2, '0')}:${machine.cables[role].mac.slice(-2)}`;
    let ip!: Ip;
    const harness = await Harness.start(
      (net) => {
        ip = new Ip(net, own);
        return { receive: (packet, from) => ip.receive(packet, from) };
      },
      {
        ports: [PORT],
        macs: { [PORT]: mac },
        mtu: settings.interfaces[role].mtu ?? machine.board.mtu,
        dataDirectory,
      },
    );
    return new PeerHost(machine, role, harness, ip);
  }

  /** Stands in for hosts, on the port that leads to the first of them. */
  static as(
    machine: Machine,
    settings: IpSettings,
    hosts: string[],
    dataDirectory?: string,
  ): Promise<PeerHost> {
    const options = { size: parseIp(hosts[0]).length, also: hosts, dataDirectory };
    return PeerHost.on(machine, settings, routeTo(machine, settings, hosts[0]).role, options);
  }

  private constructor(machine: Machine, role: string, harness: Harness, ip: Ip) {
    this.#machine = machine;
    this.net = harness.net;
    this.ip = ip;
    this.address = ip.links[0].addresses[0].address;
    this.udp = new Udp(harness.net, ip);
    const socket = this.udp.bind(ECHO_PORT, {
      message: (data, from) => {
        this.callers.add(formatIp(from.address));
        socket.send(data, from);
      },
    });

    const cable = machine.cables[role];
    const receive = (frame: Buffer): void => {
      const copy = Buffer.from(frame);
      if (!(copy[0] & 1)) copy.set(ip.links[0].port.mac);
      harness.inject(PORT, copy);
    };
    const clock = setInterval(() => {
      harness.advance(STEP_MS);
      for (const frame of harness.take(PORT)) cable.send(frame);
    }, STEP_MS);
    cable.on('frame', receive);
    this.#unplug = () => {
      clearInterval(clock);
      cable.off('frame', receive);
    };
  }

  /** Sends a datagram of each length until it comes back unchanged, from where it was sent to. */
  async echo(address: Uint8Array, peer: Partial<Peer> = {}): Promise<void> {
    const to = { address, port: ECHO_PORT, ...peer };
    for (const length of ECHO_LENGTHS) {
      const sent = Buffer.from(Array.from({ length }, (_, at) => at * 7 + length));
      let back = false;
      const socket = this.udp.bind(0, {
        message: (data, from) => {
          back ||= data.equals(sent) && from.port === to.port && Buffer.compare(from.address, address) === 0;
        },
      });
      await this.repeat(
        `an echo of ${length} bytes from ${formatIp(address)}`,
        () => socket.send(sent, to),
        () => back,
      );
      socket.close();
    }
  }

  async ping(source: Uint8Array, destination: Uint8Array): Promise<void> {
    const { ip } = this;
    let back = false;
    ip.icmp.onEchoReply = () => {
      back = true;
    };
    const send = (): boolean => ip.icmp.ping(source, destination, Buffer.alloc(4));
    await this.repeat(`${formatIp(destination)} to answer a ping`, send, () => back);
  }

  /** Acts again and again until `done`. `what` ends the sentence "Waited for". */
  async repeat(what: string, act: () => unknown, done: () => boolean): Promise<void> {
    const timer = this.net.every(RETRY_MS, act);
    act();
    await this.#machine.until(what, done, PATIENCE_MS).finally(() => timer.cancel());
  }

  [Symbol.dispose](): void {
    this.#unplug();
  }
}
