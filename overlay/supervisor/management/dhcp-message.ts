/** DHCP's messages (RFC 2131, section 2) and options (RFC 2132). */
import { formatIp, parseIp } from '../../../apps/lib/addresses.ts';
import { routeProblems } from '../../formats/management.ts';

export const [SERVER_PORT, CLIENT_PORT] = [67, 68];
export const TYPE = { discover: 1, offer: 2, request: 3, ack: 5, nak: 6 } as const;

const AT = {
  op: 0,
  htype: 1,
  hlen: 2,
  xid: 4,
  ciaddr: 12,
  yiaddr: 16,
  chaddr: 28,
  cookie: 236,
  options: 240,
};
const OPTION = {
  ...{ pad: 0, subnetMask: 1, router: 3, nameServers: 6, hostName: 12, requestedAddress: 50, leaseTime: 51 },
  ...{ type: 53, server: 54, parameterList: 55, renewalTime: 58, rebindingTime: 59, clientId: 61, end: 255 },
};
const [BOOT_REQUEST, BOOT_REPLY] = [1, 2];
const ETHERNET = 1;
const MAGIC_COOKIE = 0x63825363;
/** Some relay agents drop shorter ones (RFC 1542, section 2.1). */
const MIN_SIZE = 300;
const MAX_NAME_SERVERS = 3;
/** A server that grants less would have the client ask without pause. */
const SHORTEST_LEASE_S = 10;

export interface Request {
  type: number;
  xid: Buffer;
  mac: Buffer;
  hostName: string;
  /** The address to renew. */
  own?: string;
  /** The offer to take. */
  offer?: { address: string; server: string };
}

export interface Lease {
  /** With its prefix length. */
  address: string;
  gateway?: string;
  dns: string[];
  server: string;
  /** In seconds from the request. */
  times: { renew: number; rebind: number; end: number };
}

export function encodeRequest({ type, xid, mac, hostName, own, offer }: Request): Buffer {
  const header = Buffer.alloc(AT.options);
  header.set([BOOT_REQUEST, ETHERNET, mac.length], AT.op);
  header.set(xid, AT.xid);
  if (own) header.set(parseIp(own), AT.ciaddr);
  header.set(mac, AT.chaddr);
  header.writeUInt32BE(MAGIC_COOKIE, AT.cookie);
  const option = (code: number, value: Iterable<number>): number[] => [code, [...value].length, ...value];
  const { subnetMask, router, nameServers, leaseTime, renewalTime, rebindingTime } = OPTION;
  const options = [
    ...option(OPTION.type, [type]),
    ...option(OPTION.clientId, [ETHERNET, ...mac]),
    ...option(OPTION.hostName, Buffer.from(hostName.replace(/[._]/g, '-'))),
    ...option(OPTION.parameterList, [subnetMask, router, nameServers, leaseTime, renewalTime, rebindingTime]),
    ...(offer ? option(OPTION.requestedAddress, parseIp(offer.address)) : []),
    ...(offer ? option(OPTION.server, parseIp(offer.server)) : []),
    OPTION.end,
  ];
  return Buffer.concat([header, Buffer.from(options)], Math.max(MIN_SIZE, AT.options + options.length));
}

/** An option that comes several times is one long option (RFC 3396). */
function optionsOf(message: Buffer): Map<number, Buffer> {
  const options = new Map<number, Buffer>();
  for (let at = AT.options; at + 1 < message.length && message[at] !== OPTION.end; ) {
    const code = message[at++];
    if (code === OPTION.pad) continue;
    const value = message.subarray(at + 1, at + 1 + message[at]);
    at += 1 + message[at];
    options.set(code, Buffer.concat([options.get(code) ?? Buffer.alloc(0), value]));
  }
  return options;
}

function leaseOf(message: Buffer, options: Map<number, Buffer>): Lease | undefined {
  const words = (code: number): Buffer[] => {
    const value = options.get(code) ?? Buffer.alloc(0);
    return Array.from({ length: value.length >> 2 }, (_, index) => value.subarray(4 * index, 4 * index + 4));
  };
  const number = (code: number): number | undefined => words(code)[0]?.readUInt32BE();
  const [server] = words(OPTION.server).map(formatIp);
  const [mask, seconds] = [number(OPTION.subnetMask), number(OPTION.leaseTime)];
  if (!server || !mask || seconds === undefined) return undefined;
  const address = `${formatIp(message.subarray(AT.yiaddr, AT.yiaddr + 4))}/${Math.clz32(~mask)}`;
  const works = (gateway?: string): boolean => [...routeProblems({ address, gateway, port: 0 })].length === 0;
  if (!works()) return undefined;

  // The defaults are those of RFC 2131, section 4.4.5.
  const end = Math.max(seconds, SHORTEST_LEASE_S);
  const rebind = Math.min(number(OPTION.rebindingTime) || 0.875 * end, end);
  const renew = Math.min(number(OPTION.renewalTime) || 0.5 * end, rebind);
  const dns = words(OPTION.nameServers).slice(0, MAX_NAME_SERVERS).map(formatIp);
  const gateway = words(OPTION.router).map(formatIp).find(works);
  return { address, gateway, dns, server, times: { renew, rebind, end } };
}

/** Undefined for what is no usable answer to `request`. */
export function parseAnswer(message: Buffer, { type, xid, mac }: Request): Lease | 'refused' | undefined {
  const isOurs =
    message.length > AT.options &&
    message[AT.op] === BOOT_REPLY &&
    message.subarray(AT.xid, AT.xid + xid.length).equals(xid) &&
    message.subarray(AT.chaddr, AT.chaddr + mac.length).equals(mac) &&
    message.readUInt32BE(AT.cookie) === MAGIC_COOKIE;
  if (!isOurs) return undefined;
  const options = optionsOf(message);
  const answered = options.get(OPTION.type)?.[0];
  if (type === TYPE.request && answered === TYPE.nak) return 'refused';
  return answered === (type === TYPE.request ? TYPE.ack : TYPE.offer) ? leaseOf(message, options) : undefined;
}
