/** Hides every other port behind the addresses of the port "outside", as RFC 4787 asks. */

import { randomInt } from 'node:crypto';
import { formatIp, parseIpv4 } from '../addresses.ts';
import type { Counter, Net, Packet } from '../api.ts';
import { IPV4, versionOf } from '../headers/version.ts';
import { Protocol } from '../headers/view.ts';
import { namedCounters } from '../ip/buffers.ts';
import { addressesOf } from '../ip/datagram.ts';
import type { Ip, Link } from '../ip/index.ts';
import { type Plan, refuse } from '../ip/settings.ts';
import type { Policy, Translation } from './translator.ts';
import { bytesOf, type Tuple } from './tuple.ts';

export interface NaptSettings {
  filtering: 'endpoint-independent' | 'address-dependent' | 'address-and-port-dependent';
  maxFlowsPerHost: number;
  forwards: { protocol: 'tcp' | 'udp'; address?: string; port: number; to: string; toPort?: number }[];
}

/** An inside address and port, and the outside ones that stand for them whoever the peer is (REQ-1). */
interface Mapping {
  protocol: number;
  host: number;
  hostPort: number;
  address: number;
  port: number;
  /** A forward: it lasts, and anyone may use it. */
  fixed: boolean;
  flows: number;
}

const OUTSIDE = 'outside';
const WELL_KNOWN_PORTS = 1024;
const PORTS = 65_536;
const PORT_TRIES = 256;

function keyOf(protocol: number, address: number, port: number): string {
  return [protocol, address, port].join();
}

/** Counts by key, without keeping the zeros. */
function tally<Key>(counts: Map<Key, number>, key: Key, change: number): void {
  const count = (counts.get(key) ?? 0) + change;
  if (count === 0) counts.delete(key);
  else counts.set(key, count);
}

/** The outside addresses and the forwards. Throws a `SettingsError`. */
export function planNapt(settings: NaptSettings, plan: Plan): { pool: number[]; forwards: Mapping[] } {
  const outside = plan.links.findIndex(({ role }) => role === OUTSIDE);
  const pool = (plan.links[outside]?.addresses ?? [])
    .filter(({ address }) => versionOf(address) === IPV4)
    .map(({ address }) => parseIpv4(formatIp(address)));
  if (pool.length === 0) refuse(['interfaces'], `"${OUTSIDE}" needs an IPv4 address`);

  const taken = new Set<string>();
  const forwards = settings.forwards.map((given, index): Mapping => {
    const path = ['forwards', index];
    const { port, toPort: hostPort = port } = given;
    const protocol = Protocol[given.protocol];
    const address = given.address === undefined ? pool[0] : parseIpv4(given.address);
    const host = parseIpv4(given.to);
    const route = plan.routes.find(bytesOf(host));
    if (!pool.includes(address))
      refuse([...path, 'address'], `${given.address} is no address of "${OUTSIDE}"`);
    const inside = route?.kind === 'unicast' && route.link !== outside;
    if (!inside) refuse([...path, 'to'], `${given.to} is no host inside`);
    if (taken.has(keyOf(protocol, address, port))) refuse([...path, 'port'], `${port} is forwarded twice`);
    taken.add(keyOf(protocol, address, port));
    return { protocol, host, hostPort, address, port, fixed: true, flows: 0 };
  });
  return { pool, forwards };
}

export class Napt implements Policy {
  readonly #ip: Ip;
  readonly #settings: NaptSettings;
  readonly #pool: number[];
  readonly #byHost = new Map<string, Mapping>();
  readonly #byAddress = new Map<string, Mapping>();
  /** How many flows from inside let a peer use a mapping. */
  readonly #invitations = new Map<string, number>();
  readonly #flowsOfHost = new Map<number, number>();
  readonly #dropped: Record<'host_limit' | 'no_port' | 'filtered', Counter>;

  constructor(net: Net, ip: Ip, settings: NaptSettings) {
    const { pool, forwards } = planNapt(settings, ip.plan);
    this.#ip = ip;
    this.#settings = settings;
    this.#pool = pool;
    this.#dropped = namedCounters(net, 'nat_drop_', ['host_limit', 'no_port', 'filtered']);
    for (const mapping of forwards) this.#record(mapping);
  }

  passes(packet: Packet, from: Link): boolean {
    const [, destination] = addressesOf(packet);
    return from.port.role !== OUTSIDE && this.#ip.linkTowards(destination)?.port.role !== OUTSIDE;
  }

  open(tuple: Tuple, from: Link): Translation | Counter | undefined {
    const { protocol, source, destination, destinationPort } = tuple;
    const target =
      protocol === Protocol.icmp
        ? undefined
        : this.#byAddress.get(keyOf(protocol, destination, destinationPort));
    const towardsSource = this.#ip.linkTowards(bytesOf(source));
    if (from.port.role === OUTSIDE) {
      if (!target) return undefined;
      return towardsSource === from && this.#admits(target, tuple)
        ? this.#use(tuple, undefined, target)
        : this.#dropped.filtered;
    }
    // With a target, the flow turns back inside (REQ-9).
    if (!target && this.#ip.linkTowards(bytesOf(destination))?.port.role !== OUTSIDE) return undefined;
    if (towardsSource !== from) return this.#dropped.filtered;
    if ((this.#flowsOfHost.get(source) ?? 0) >= this.#settings.maxFlowsPerHost)
      return this.#dropped.host_limit;
    const own = this.#byHost.get(keyOf(protocol, source, tuple.sourcePort)) ?? this.#map(tuple);
    return own ? this.#use(tuple, own, target) : this.#dropped.no_port;
  }

  #admits(mapping: Mapping, { source, sourcePort }: Tuple): boolean {
    if (mapping.fixed || this.#settings.filtering === 'endpoint-independent') return true;
    return this.#invitations.has(this.#invitation(mapping, source, sourcePort));
  }

  #invitation({ protocol, address, port }: Mapping, peer: number, peerPort: number): string {
    const byPort = this.#settings.filtering === 'address-and-port-dependent';
    return [protocol, address, port, peer, byPort ? peerPort : 0].join();
  }

  /** `own` hides the source, and `target` reveals the destination. */
  #use(given: Tuple, own: Mapping | undefined, target: Mapping | undefined): Translation {
    const tuple = {
      protocol: given.protocol,
      source: own?.address ?? given.source,
      sourcePort: own?.port ?? given.sourcePort,
      destination: target?.host ?? given.destination,
      destinationPort: target?.hostPort ?? given.destinationPort,
    };
    const invitation = own && this.#invitation(own, given.destination, given.destinationPort);
    const count = (change: number): void => {
      if (own) tally(this.#flowsOfHost, own.host, change);
      if (invitation) tally(this.#invitations, invitation, change);
      if (own) this.#hold(own, change);
      if (target) this.#hold(target, change);
    };
    count(1);
    return { tuple, release: () => count(-1) };
  }

  #hold(mapping: Mapping, change: number): void {
    mapping.flows += change;
    if (mapping.flows > 0 || mapping.fixed) return;
    this.#byHost.delete(keyOf(mapping.protocol, mapping.host, mapping.hostPort));
    this.#byAddress.delete(keyOf(mapping.protocol, mapping.address, mapping.port));
  }

  /** Keeps the port if it is free, and else its range and parity (REQ-3, REQ-4). A host keeps one address (REQ-2). */
  #map({ protocol, source: host, sourcePort: hostPort }: Tuple): Mapping | undefined {
    const address = this.#pool[host % this.#pool.length];
    const wellKnown = hostPort < WELL_KNOWN_PORTS && protocol !== Protocol.icmp;
    const [low, high] = wellKnown ? [2, WELL_KNOWN_PORTS] : [WELL_KNOWN_PORTS, PORTS];
    for (let tries = 0, port = hostPort; tries < PORT_TRIES; tries++) {
      if (!this.#byAddress.has(keyOf(protocol, address, port))) {
        return this.#record({ protocol, host, hostPort, address, port, fixed: false, flows: 0 });
      }
      port = (randomInt(low, high) & ~1) | (hostPort & 1);
    }
    return undefined;
  }

  #record(mapping: Mapping): Mapping {
    this.#byHost.set(keyOf(mapping.protocol, mapping.host, mapping.hostPort), mapping);
    this.#byAddress.set(keyOf(mapping.protocol, mapping.address, mapping.port), mapping);
    return mapping;
  }
}
