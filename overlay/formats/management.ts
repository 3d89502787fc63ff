/** The management settings that a unit ends up with, and what makes them useless. */
import { isIP, isIPv4, isIPv6 } from 'node:net';
import { hostOf, inNetwork, parseCidr, parseIp, parseIpv4 } from '../../apps/lib/addresses.ts';
import type { Problem } from '../../apps/lib/config/schema.ts';
import { mergeSettings } from '../../apps/lib/config/settings.ts';
import type { Board, Management } from '../../boards/board.ts';
import type { UnitRecord } from './store.ts';

/** As in boards/schema.json. */
export const DEFAULT_PORT = 8080;

/** What a board says about how its units are reached. */
export type Access = Pick<Board, 'ports' | 'management' | 'update'>;

/** Addresses that no interface on a cable can have (RFC 6890). */
const UNASSIGNABLE = ['0.0.0.0/8', '127.0.0.0/8', '224.0.0.0/3', '::/127', 'ff00::/8'].map(parseCidr);
/** Longer prefixes have no network and broadcast addresses (RFC 3021). */
const LONGEST_BROADCAST_PREFIX = 30;

/** The unit's over the board's. Undefined when the unit would listen nowhere. */
export function managementOf(board: Access, unit: UnitRecord = {}): Management | undefined {
  if (!board.ports?.management) return undefined;
  const merged = mergeSettings({ port: DEFAULT_PORT, ...board.management }, unit.management);
  const { address, gateway, dhcp, ...services } = merged as unknown as Management;
  if (dhcp && !unit.management?.address) return { ...services, dhcp };
  return address ? { ...services, address, gateway } : undefined;
}

/** Splits "name", "name:port", "[2001:db8::1]:port" or a bare IPv6 address. */
export function endpointOf(text: string, defaultPort: number): { host: string; port: number } {
  const [, host = text, port] = (!isIPv6(text) && /^\[?(.*?)\]?(?::(\d+))?$/.exec(text)) || [];
  return { host, port: port === undefined ? defaultPort : Number(port) };
}

function isWithin(network: string, address: string): boolean {
  return isIPv4(hostOf(network)) === isIPv4(address) && inNetwork(parseCidr(network), parseIp(address));
}

function isAssignable(cidr: string): boolean {
  const { address, length } = parseCidr(cidr);
  const reserved = UNASSIGNABLE.filter((network) => network.address.length === address.length);
  if (reserved.some((network) => inNetwork(network, address))) return false;
  if (!isIPv4(hostOf(cidr)) || length > LONGEST_BROADCAST_PREFIX) return true;
  const size = 2 ** (32 - length);
  return ![0, size - 1].includes(parseIpv4(hostOf(cidr)) % size);
}

function isNeighbour(gateway: string, cidr: string): boolean {
  // An IPv6 router is usually known by its link-local address.
  if (isIPv6(gateway)) return isIPv6(hostOf(cidr));
  return isWithin(cidr, gateway) && gateway !== hostOf(cidr);
}

/** Why a unit with a fixed address could not reach `host`. */
export function whyUnreachable(
  host: string,
  { address = '', gateway, dns = [] }: Management,
): string | undefined {
  if (!isIP(host)) return dns.length > 0 ? undefined : 'it is a name, and management.dns lists no server';
  if (isIPv4(host) !== isIPv4(hostOf(address))) return `it is of another IP version than ${address}`;
  if (gateway || isWithin(address, host)) return undefined;
  return `it lies outside ${address}, and there is no gateway`;
}

function* servers(
  { dns = [], ntp = [], syslog }: Management,
  channel: string | undefined,
): Iterable<[path: string[], server: string]> {
  if (channel) yield [['update', 'channel'], new URL(channel).hostname];
  for (const server of ntp) yield [['management', 'ntp'], server];
  if (syslog) yield [['management', 'syslog'], syslog.server];
  const named = [channel && new URL(channel).hostname, ...ntp, syslog?.server].some(
    (server) => server && !isIP(endpointOf(server, 0).host),
  );
  if (named && dns.length > 0) yield [['management', 'dns'], dns[0]];
}

/** What can be seen to be wrong without trying. A lease's address and routes cannot. */
export function* routeProblems(management: Management, channel?: string): Iterable<Problem> {
  const { address, gateway } = management;
  const rivals = [['management', 'address']];
  for (const [path, server] of servers(management, channel)) {
    const { host, port } = endpointOf(server, 1);
    const why = address && whyUnreachable(host, management);
    if (port < 1 || port > 0xffff) yield { path, message: `${path.join('.')}: there is no port ${port}.` };
    else if (why) yield { path, rivals, message: `${path.join('.')}: ${host} is out of reach: ${why}.` };
  }
  if (!address) return;
  if (!isAssignable(address)) {
    const message = `management.address ${address} is a network, broadcast, loopback or multicast address.`;
    yield { path: ['management', 'address'], message };
  } else if (gateway && !isNeighbour(gateway, address)) {
    const message = `gateway ${gateway} is no neighbour of ${address}. Give another, or null for none.`;
    yield { path: ['management', 'gateway'], rivals, message };
  }
}
