/** A host at the far end of a cable, for the checks of routers. It runs the appliance's own IP library. */

import { formatIp, hostOf, parseCidr, parseIp } from '../../../apps/lib/addresses.ts';
import type { Net } from '../../../apps/lib/api.ts';
import { Harness } from '../../../apps/lib/harness.ts';
import { IPV4, type IpVersion, versionOf } from '../../../apps/lib/headers/version.ts';
import { Ip, type IpSettings } from '../../../apps/lib/ip/index.ts';
import { sameBytes } from '../../../apps/lib/ip/scope.ts';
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
  version?: IpVersion;
  /** More addresses to answer for. */
  also?: string[];
  dataDirectory?: string;
}

/** The appliance's first network of an IP version on a port, if it has room for a neighbour. */
export function networkOn({ interfaces }: IpSettings, role: string, version: IpVersion): string | undefined {
  return interfaces[role]?.addresses.find((text) => {
    const { address, length } = parseCidr(text);
    return versionOf(address) === version && length < address.length * 8;
  });
}

/** The addresses of a network that hosts may have, or the first of them in a large one. */
export function hostsIn(network: string): string[] {
  const { address, length } = parseCidr(network);
  const count = 2 ** Math.min(8, address.length * 8 - length);
  const first = address[address.length - 1] & -count;
  const all = Array.from({ length: count }, (_, host) => formatIp(address.with(-1, first | host)));
  return count > 2 ? all.slice(1, -1) : all;
}

/** An address beside the appliance's that the settings give to nobody else. */
export function freeAddress(settings: IpSettings, network: string): string {
  const own = Object.values(settings.interfaces).flatMap(({ addresses }) => addresses);
  const taken = [...own, ...Object.keys(settings.neighbours ?? {})].map(hostOf);
  const free = hostsIn(network).find((address) => !taken.includes(address));
  if (!free) throw new Failure(`The check needs a free address in ${network}.`);
  return free;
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
  const route = routes.find(parseIp(text));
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
    const { version = IPV4, also = [], dataDirectory } = options;
    const network = networkOn(settings, role, version);
    if (!network) throw new Failure(`The check needs an IPv${version.number} network on the port ${role}.`);
    const cidr = parseCidr(network);
    const gateways = (settings.routes ?? []).flatMap(({ via }) =>
      via && holds(cidr, parseIp(via)) ? via : [],
    );
    const own = {
      interfaces: {
        [PORT]: { addresses: [`${freeAddress(settings, network)}/${cidr.length}`, ...gateways, ...also] },
      },
      routes: [{ to: version === IPV4 ? '0.0.0.0/0' : '::/0', via: formatIp(cidr.address) }],
    };
    const mac = `02:6e:74:73:0${version.number}:${machine.cables[role].mac.slice(-2)}`;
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
    const options = { version: versionOf(parseIp(hosts[0])), also: hosts, dataDirectory };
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
      await this.repeat(`an echo of ${length} bytes from ${formatIp(address)}`, (heard) => {
        const message = (data: Buffer, from: Peer): void => {
          if (data.equals(sent) && from.port === to.port && sameBytes(address, from.address)) heard();
        };
        this.udp.bind(0, { message }).send(sent, to);
      });
    }
  }

  ping(source: Uint8Array, destination: Uint8Array): Promise<void> {
    return this.repeat(`${formatIp(destination)} to answer a ping`, (heard) => {
      this.ip.icmp.onEchoReply = heard;
      this.ip.icmp.ping(source, destination, Buffer.alloc(4));
    });
  }

  /** Acts again and again, until `heard` is called or `done`. `what` ends the sentence "Waited for". */
  async repeat(what: string, act: (heard: () => void) => unknown, done = () => false): Promise<void> {
    let answers = 0;
    const attempt = (): unknown => act(() => answers++);
    const timer = this.net.every(RETRY_MS, attempt);
    attempt();
    await this.#machine.until(what, () => answers > 0 || done(), PATIENCE_MS).finally(() => timer.cancel());
  }

  [Symbol.dispose](): void {
    this.#unplug();
  }
}
