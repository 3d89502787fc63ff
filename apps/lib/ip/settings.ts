import { type Cidr, formatIp, inNetwork, parseCidr, parseIp, parseMac } from '../addresses.ts';
import { MIN_IPV6_MTU } from '../headers/ipv6.ts';
import { IPV4, IPV6, versionOf } from '../headers/version.ts';
import { Route, RouteTable } from './routes.ts';
import { isLinkLocal, isUnicast } from './scope.ts';

/** An app.json takes each field's schema from schema.json, as in `"$ref": "ip#/definitions/routes"`. */
export interface IpSettings {
  /** By the role of the port. An address is written with its network's length. */
  interfaces: Record<string, { addresses: string[]; mtu?: number }>;
  /** With neither `via` nor `port`, the network is unreachable. */
  routes?: { to: string; via?: string; port?: string }[];
  /** MAC addresses by IP address. */
  neighbours?: Record<string, string>;
  /** Whether a forwarded SYN's maximum segment size is lowered to fit the links that it crosses. */
  clampMss?: boolean;
}

/** What the settings say about one port. */
export interface LinkPlan {
  role: string;
  addresses: Cidr[];
  mtu: number;
}

/** Settings that make sense together. Routes and neighbours name a link by its place in `links`. */
export interface Plan {
  links: LinkPlan[];
  routes: RouteTable;
  neighbours: { link: number; address: Uint8Array; mac: Uint8Array }[];
}

export type Ports = readonly { role: string; mtu: number }[];

/** Settings that fit their schema but not each other. */
export class SettingsError extends RangeError {
  /** The field at fault. */
  readonly path: (string | number)[];

  constructor(path: (string | number)[], problem: string) {
    super(`${path.join('.')}: ${problem}.`);
    this.path = path;
  }
}

export function refuse(path: (string | number)[], problem: string): never {
  throw new SettingsError(path, problem);
}

/** What a validate.ts may need to know of the board, which it gets as its third argument. */
export interface BoardFacts {
  app: { instances: number };
  management?: { port: number };
}

/** For an application that must see every packet. */
export function requireOneInstance(board?: BoardFacts): void {
  if (!board || board.app.instances === 1) return;
  const problem = 'This application must see every packet in one process: set app.instances to 1.';
  throw Object.assign(new RangeError(problem), { boardPath: ['app', 'instances'] });
}

/** For a server on the management address. Each further instance takes the next port. */
export function requireFreePort(path: (string | number)[], port: number, board?: BoardFacts): void {
  const taken = board?.management?.port;
  if (board && taken !== undefined && taken >= port && taken < port + board.app.instances) {
    refuse(path, `the management API has port ${taken}; choose another`);
  }
}

export function holds(network: Cidr, address: Uint8Array): boolean {
  return versionOf(network.address) === versionOf(address) && inNetwork(network, address);
}

function planLink(role: string, given: IpSettings['interfaces'][string], ports: Ports): LinkPlan {
  const path = ['interfaces', role];
  const port = ports.find((candidate) => candidate.role === role);
  if (!port) refuse(path, `the tapped ports are ${ports.map((other) => other.role).join(', ')}`);
  const { mtu = port.mtu } = given;
  const addresses = given.addresses.map(parseCidr);
  if (mtu > port.mtu) refuse([...path, 'mtu'], `the board's MTU is only ${port.mtu}`);
  if (mtu < MIN_IPV6_MTU && addresses.some(({ address }) => versionOf(address) === IPV6)) {
    refuse([...path, 'mtu'], `IPv6 needs at least ${MIN_IPV6_MTU}`);
  }
  return { role, addresses, mtu };
}

/** RFC 3021 leaves a network of two without one. */
function broadcastOf({ address, length }: Cidr): Uint8Array | undefined {
  if (versionOf(address) !== IPV4 || length > 30) return undefined;
  return address.map((byte, at) => byte | (0xff >> Math.min(8, Math.max(0, length - at * 8))));
}

function addConnected({ links, routes }: Plan): void {
  for (const [link, { role, addresses }] of links.entries()) {
    for (const [index, network] of addresses.entries()) {
      const path = ['interfaces', role, 'addresses', index];
      const { address } = network;
      const broadcast = broadcastOf(network);
      if (!isUnicast(address) || broadcast?.join() === address.join()) {
        refuse(path, `${formatIp(address)} cannot be the address of an interface`);
      }
      if (versionOf(address) === IPV6 && isLinkLocal(address)) continue;
      const rival =
        routes.add({ address, length: address.length * 8 }, new Route('local', link)) ??
        routes.add(network, new Route('unicast', link));
      if (rival && rival.link !== link) {
        refuse(path, `this network is on the port "${links[rival.link].role}" too`);
      }
      if (broadcast) routes.add({ address: broadcast, length: 32 }, new Route('broadcast', link));
    }
  }
}

function linkOf({ routes }: Plan, address: Uint8Array, path: (string | number)[]): number {
  const route = routes.find(address);
  if (route?.kind === 'unicast' && !route.gateway) return route.link;
  const problem = route?.kind === 'local' ? "is the appliance's own" : 'is no neighbour on any interface';
  refuse(path, `${formatIp(address)} ${problem}`);
}

function planRoute(plan: Plan, given: NonNullable<IpSettings['routes']>[number], index: number): Route {
  const path = ['routes', index];
  const gateway = given.via === undefined ? undefined : parseIp(given.via);
  if (gateway && versionOf(gateway) !== versionOf(parseCidr(given.to).address)) {
    refuse([...path, 'via'], `${given.via} and ${given.to} are of different IP versions`);
  }
  if (given.port !== undefined) {
    const link = plan.links.findIndex(({ role }) => role === given.port);
    if (link < 0) refuse([...path, 'port'], `there is no interface "${given.port}"`);
    return new Route('unicast', link, gateway);
  }
  if (!gateway) return new Route('unreachable', -1);
  if (versionOf(gateway) === IPV6 && isLinkLocal(gateway)) {
    refuse([...path, 'via'], 'a link-local gateway needs a "port"');
  }
  return new Route('unicast', linkOf(plan, gateway, [...path, 'via']), gateway);
}

/** Throws a `SettingsError`. */
export function planIp(settings: IpSettings, ports: Ports, board?: BoardFacts): Plan {
  requireOneInstance(board);
  const links = Object.entries(settings.interfaces).map(([role, given]) => planLink(role, given, ports));
  const plan: Plan = { links, routes: new RouteTable(), neighbours: [] };
  addConnected(plan);
  const given = settings.routes ?? [];
  // Every gateway is looked up before a route is added, so that their order does not matter.
  for (const [index, route] of given.map((each, at) => planRoute(plan, each, at)).entries()) {
    if (plan.routes.add(parseCidr(given[index].to), route)) {
      refuse(['routes', index, 'to'], `there is a route to ${given[index].to} already`);
    }
  }
  for (const [text, mac] of Object.entries(settings.neighbours ?? {})) {
    const address = parseIp(text);
    plan.neighbours.push({ link: linkOf(plan, address, ['neighbours', text]), address, mac: parseMac(mac) });
  }
  return plan;
}
