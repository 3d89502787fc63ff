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
import type { Policy, Reclaim, Translation } from './policy.ts';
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

/** An address inside, and how many flows it has begun. */
interface Host {
  flows: number;
}

const OUTSIDE = 'outside';
const WELL_KNOWN_PORTS = 1024;
const PORTS = 65_536;
const PORT_TRIES = 256;
/** A port is free only when the last flow of its mapping has ended. */
const RECLAIM_TRIES = 16;

function keyOf(protocol: number, address: number, port: number): string {
  return [protocol, address, port].join();
}

/** Counts by key, without keeping the zeros. */
function tally<Key>(counts: Map<Key, number>, key: Key, change: number): void {
  const count = (counts.get(key) ?? 0) + change;
  if (count === 0) counts.delete(key);
  else counts.set(key, count);
}

/** The same port if it is free, and else one of its parity, in its range while that lasts (REQ-3, REQ-4). */
function choosePort(
  wanted: number,
  wellKnown: boolean,
  isFree: (port: number) => boolean,
): number | undefined {
  const [low, high] = wellKnown ? [2, WELL_KNOWN_PORTS] : [WELL_KNOWN_PORTS, PORTS];
  for (let tries = 0, port = wanted; tries < PORT_TRIES; tries++) {
    if (isFree(port)) return port;
    port = (randomInt(low, high) & ~1) | (wanted & 1);
  }
  return wellKnown ? choosePort(wanted, false, isFree) : undefined;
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
  readonly #hosts = new Map<number, Host>();
  /** Each stands for the ports of one protocol on one outside address. */
  readonly #portPools = new Map<string, object>();
  readonly #dropped: Record<'host_limit' | 'no_port' | 'filtered', Counter>;
  #lastFreedPort: number | undefined;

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

  /** RFC 5508, REQ-8. */
  refused(packet: Packet, from: Link): void {
    if (from.port.role !== OUTSIDE) this.#ip.icmp.sendError(packet, 'prohibited', from);
  }

  open(tuple: Tuple, from: Link, reclaim: Reclaim = () => false): Translation | Counter | undefined {
    const { protocol, source, destination, destinationPort } = tuple;
    const target =
      protocol === Protocol.icmp
        ? undefined
        : this.#byAddress.get(keyOf(protocol, destination, destinationPort));
    // An answer could end a simultaneous open whose other SYN is still on its way (RFC 5382, REQ-4).
    const unsolicited = !target && protocol === Protocol.tcp && this.#pool.includes(destination);
    if (unsolicited && !this.#ip.handlers.has(protocol)) return this.#dropped.filtered;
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
    // Making room must not end the target's mapping.
    if (target) this.#hold(target, 1);
    const own = this.#mappingFor(tuple, reclaim);
    const result = 'value' in own ? own : this.#use(tuple, own, target);
    if (target) this.#hold(target, -1);
    return result;
  }

  #mappingFor(tuple: Tuple, reclaim: Reclaim): Mapping | Counter {
    const host = this.#hosts.get(tuple.source);
    if (host && host.flows >= this.#settings.maxFlowsPerHost && !reclaim(host))
      return this.#dropped.host_limit;
    const known = this.#byHost.get(keyOf(tuple.protocol, tuple.source, tuple.sourcePort));
    return known ?? this.#map(tuple, reclaim) ?? this.#dropped.no_port;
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
    const host = own && (this.#hosts.get(own.host) ?? { flows: 0 });
    const count = (change: number): void => {
      if (invitation) tally(this.#invitations, invitation, change);
      if (target) this.#hold(target, change);
      if (!own || !host) return;
      this.#hold(own, change);
      host.flows += change;
      if (host.flows > 0) this.#hosts.set(own.host, host);
      else this.#hosts.delete(own.host);
    };
    count(1);
    const pool = own && this.#portPool(own.protocol, own.address);
    return { tuple, owner: host ?? target, pool, release: () => count(-1) };
  }

  #portPool(protocol: number, address: number): object {
    const key = keyOf(protocol, address, 0);
    if (!this.#portPools.has(key)) this.#portPools.set(key, {});
    return this.#portPools.get(key) as object;
  }

  #hold(mapping: Mapping, change: number): void {
    mapping.flows += change;
    if (mapping.flows > 0 || mapping.fixed) return;
    this.#byHost.delete(keyOf(mapping.protocol, mapping.host, mapping.hostPort));
    this.#byAddress.delete(keyOf(mapping.protocol, mapping.address, mapping.port));
    this.#lastFreedPort = mapping.port;
  }

  /** A host keeps one address (REQ-2). */
  #map({ protocol, source: host, sourcePort: hostPort }: Tuple, reclaim: Reclaim): Mapping | undefined {
    const address = this.#pool[host % this.#pool.length];
    const isFree = (port: number): boolean => !this.#byAddress.has(keyOf(protocol, address, port));
    let port = choosePort(hostPort, hostPort < WELL_KNOWN_PORTS && protocol !== Protocol.icmp, isFree);
    for (let tries = 0; port === undefined && tries < RECLAIM_TRIES; tries++) {
      if (!reclaim(this.#portPool(protocol, address))) break;
      if (this.#lastFreedPort !== undefined && isFree(this.#lastFreedPort)) port = this.#lastFreedPort;
    }
    if (port === undefined) return undefined;
    return this.#record({ protocol, host, hostPort, address, port, fixed: false, flows: 0 });
  }

  #record(mapping: Mapping): Mapping {
    this.#byHost.set(keyOf(mapping.protocol, mapping.host, mapping.hostPort), mapping);
    this.#byAddress.set(keyOf(mapping.protocol, mapping.address, mapping.port), mapping);
    return mapping;
  }
}
