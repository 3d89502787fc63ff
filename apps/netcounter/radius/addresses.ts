/** The addresses and prefixes in a request (RFC 2865, 3162, 4818 and 6911). */
import { type Prefix, prefixOf } from '../../lib/classify/prefixes.ts';
import { type Cidr, inNetwork, parseCidr, parseIp } from '../../lib/index.ts';
import { ATTRIBUTE, type Attributes } from './attributes.ts';

/** Where a prefix was named, which tells how far it can be believed to be one user's. */
export const KINDS = ['address', 'address6', 'delegated', 'prefix', 'route', 'netmask'] as const;
export type Kind = (typeof KINDS)[number];

export interface Assignment {
  prefix: Prefix;
  kind: Kind;
}

/** An access server gives these to one user at a time. The other kinds may be a whole network's. */
export function isExclusive({ kind }: Assignment): boolean {
  return kind === 'address' || kind === 'address6' || kind === 'delegated';
}

/** A shorter Framed-IP-Netmask describes the network that the user is on, not one behind the user. */
const SHORTEST_NETMASK = 24;
/** A default route, also one in halves or as 2000::/3, would claim the whole Internet. */
const SHORTEST_PREFIX = 8;
const INTERFACE_ID_BYTES = 8;

/** Link-local, multicast, and the values that ask for an address (RFC 2865, section 5.8). */
const NOBODYS = ['169.254.0.0/16', '224.0.0.0/4', '255.255.255.254/31', 'fe80::/10', 'ff00::/8'].map(
  parseCidr,
);

function isNobodys(address: Uint8Array): boolean {
  return NOBODYS.some((range) => range.address.length === address.length && inNetwork(range, address));
}

/** Undefined unless the mask's ones are all at its start. */
function lengthOfMask(mask: Uint8Array): number | undefined {
  const bits = Buffer.from(mask).readInt32BE();
  const length = Math.clz32(~bits);
  return length > 0 && bits === -1 << (32 - length) ? length : undefined;
}

/** RFC 2865, section 5.22: the length of the address's class. An address with host bits is one host. */
function classfulLength(address: Uint8Array): number {
  const bytes = address[0] < 128 ? 1 : address[0] < 192 ? 2 : 3;
  return address.subarray(bytes).some((byte) => byte !== 0) ? 32 : bytes * 8;
}

/** A destination with a length, with a dotted mask or with neither, and then a gateway and metrics. */
function routeOf(value: Buffer): Cidr | undefined {
  const text = value.toString().replaceAll('\0', '').trim();
  const [destination, next = ''] = text.replace(/\/(?=255\.)/, ' ').split(/\s+/);
  try {
    const route = parseCidr(destination);
    if (destination.includes('/') || route.address.length > 4) return route;
    const length = next.startsWith('255.') ? lengthOfMask(parseIp(next)) : classfulLength(route.address);
    return length === undefined ? undefined : { address: route.address, length };
  } catch {
    return undefined;
  }
}

/** A reserved byte, the length, and as many bytes of the prefix as it needs or more. */
function ipv6PrefixOf(value: Buffer): Cidr | undefined {
  const length = value[1];
  if (!(length <= 128 && length <= (value.length - 2) * 8)) return undefined;
  return { address: Buffer.concat([value.subarray(2)], 16), length };
}

function hostOf(address: Buffer | undefined, bytes: number): Cidr | undefined {
  return address?.length === bytes ? { address, length: bytes * 8 } : undefined;
}

function subnetOf(host: Cidr | undefined, mask: Buffer | undefined): Cidr | undefined {
  const length = mask?.length === 4 ? (lengthOfMask(mask) ?? 0) : 0;
  return host && length >= SHORTEST_NETMASK ? { address: host.address, length } : undefined;
}

function withInterfaceId(prefix: Cidr | undefined, id: Buffer | undefined): Cidr | undefined {
  if (prefix?.length !== 64 || id?.length !== INTERFACE_ID_BYTES || !id.some(Boolean)) return undefined;
  return hostOf(Buffer.concat([prefix.address.subarray(0, -INTERFACE_ID_BYTES), id]), 16);
}

/** Each prefix once, the exclusive ones first. */
export function assignmentsIn(attributes: Attributes): Assignment[] {
  const found = new Map<Prefix, Assignment>();
  const add = (kind: Kind, network: Cidr | undefined): void => {
    if (!network || network.length < SHORTEST_PREFIX || isNobodys(network.address)) return;
    const prefix = prefixOf(network.address, network.length);
    // An address of zeros means none.
    if (!found.has(prefix) && !/^0+\//.test(prefix)) found.set(prefix, { prefix, kind });
  };
  const hosts = attributes.all(ATTRIBUTE.framedAddress).map((value) => hostOf(value, 4));
  const prefixes = attributes.all(ATTRIBUTE.framedIpv6Prefix).map(ipv6PrefixOf);

  for (const host of hosts) add('address', host);
  const [firstHost] = found.size > 0 ? hosts : [];
  for (const value of attributes.all(ATTRIBUTE.framedIpv6Address)) add('address6', hostOf(value, 16));
  for (const prefix of prefixes) {
    const id = attributes.first(ATTRIBUTE.framedInterfaceId);
    add('address6', prefix?.length === 128 ? prefix : withInterfaceId(prefix, id));
  }
  for (const value of attributes.all(ATTRIBUTE.delegatedIpv6Prefix)) add('delegated', ipv6PrefixOf(value));
  for (const prefix of prefixes) add('prefix', prefix);
  for (const type of [ATTRIBUTE.framedRoute, ATTRIBUTE.framedIpv6Route]) {
    for (const value of attributes.all(type)) add('route', routeOf(value));
  }
  add('netmask', subnetOf(firstHost, attributes.first(ATTRIBUTE.framedNetmask)));
  return [...found.values()];
}
