// Frames and RADIUS packets, built from the specifications without the application's code.
import { createHash } from 'node:crypto';
import { parseIp } from '../../../apps/lib/index.ts';
import { words } from '../frames.ts';

export const RADIUS_SECRET = 'shared with the access servers';
export const NAS = '198.51.100.1';

export function ethernet(type, payload, tags = []) {
  const header = words(0x200, 0, 2, 0x200, 0, 1, ...tags.flatMap((tag) => [tag, 7]), type);
  return Buffer.concat([header, payload], Math.max(60, header.length + payload.length));
}

export function udp(sourcePort, destinationPort, data) {
  return Buffer.concat([words(sourcePort, destinationPort, 8 + data.length, 0), data]);
}

export function tcp(sourcePort, destinationPort, data) {
  return Buffer.concat([words(sourcePort, destinationPort, 0, 1, 0, 1, 0x5010, 8192, 0, 0), data]);
}

/** `fragment` is { id, offset, more }. `extensions` are IPv6 header types; IPv4 gets options instead. */
export function ip(from, to, protocol, payload, { fragment, extensions = [] } = {}) {
  const addresses = [parseIp(from), parseIp(to)];
  const { id = 0, offset = 0, more = false } = fragment ?? {};
  if (!from.includes(':')) {
    const options = Buffer.alloc(extensions.length * 4, 1);
    const length = 20 + options.length + payload.length;
    const first = 0x4500 + (extensions.length << 8);
    const header = words(first, length, id, (more ? 0x2000 : 0) | (offset / 8), 0x4000 | protocol, 0);
    return Buffer.concat([header, ...addresses, options, payload]);
  }
  const types = [...extensions, ...(fragment ? [44] : []), protocol];
  const headers = types.slice(0, -1).map((type, index) => {
    const next = types[index + 1] << 8;
    if (type === 44) return words(next, offset | Number(more), id >>> 16, id);
    return Buffer.concat([words(next | (type === 51 ? 2 : 1))], 16);
  });
  const rest = Buffer.concat([...headers, payload]);
  return Buffer.concat([words(0x6000, 0, rest.length, (types[0] << 8) | 64), ...addresses, rest]);
}

export function framed(datagram, { tags = [], pppoe = false } = {}) {
  const four = datagram[0] >> 4 === 4;
  if (!pppoe) return ethernet(four ? 0x0800 : 0x86dd, datagram, tags);
  const header = words(0x1100, 1, datagram.length + 2, four ? 0x21 : 0x57);
  return ethernet(0x8864, Buffer.concat([header, datagram]), tags);
}

/** A UDP datagram of `size` bytes at the IP layer, in a frame. */
export function frame(from, to, size = 100, [sourcePort, destinationPort] = [40_000, 443]) {
  const data = Buffer.alloc(size - (from.includes(':') ? 48 : 28));
  return framed(ip(from, to, 17, udp(sourcePort, destinationPort, data)));
}

const integer = (value) => words(value >>> 16, value);
const prefix = (text) => {
  const [address, length] = text.split('/');
  return Buffer.of(0, Number(length), ...parseIp(address).subarray(0, Math.ceil(length / 8)));
};
const ATTRIBUTES = {
  status: [40, (name) => integer({ start: 1, stop: 2, interim: 3, on: 7, off: 8 }[name])],
  user: [1, Buffer.from],
  id: [44, Buffer.from],
  nas: [4, parseIp],
  nasName: [32, Buffer.from],
  address: [8, parseIp],
  route: [22, Buffer.from],
  address6: [168, parseIp],
  prefix: [97, prefix],
  delegated: [123, prefix],
  delay: [41, integer],
  stamp: [55, integer],
  age: [46, integer],
  port: [5, integer],
  station: [31, Buffer.from],
  netmask: [9, parseIp],
  interfaceId: [96, (text) => parseIp(text).subarray(8)],
  proxyState: [33, Buffer.from],
};
let identifier = 0;

/** Fills in the length and the authenticator of a request. */
export function sealed(packet, secret = RADIUS_SECRET) {
  packet.fill(0, 4, 20).writeUInt16BE(packet.length, 2);
  createHash('md5').update(packet).update(secret).digest().copy(packet, 4);
  return packet;
}

/** An Accounting-Request with a new identifier. A list repeats its attribute. */
export function accounting(fields, secret = RADIUS_SECRET) {
  const attributes = Object.entries({ nas: NAS, ...fields }).flatMap(([name, value]) => {
    if (value === undefined) return [];
    const [type, encode] = ATTRIBUTES[name];
    const values = Array.isArray(value) ? value.map((one) => encode(one)) : [encode(value)];
    return values.flatMap((bytes) => [Buffer.of(type, bytes.length + 2), bytes]);
  });
  return sealed(Buffer.concat([Buffer.of(4, identifier++ & 255), Buffer.alloc(18), ...attributes]), secret);
}

/** A request on its way from an access server to a RADIUS server. */
export function onLink(request, from = NAS) {
  return framed(ip(from, '198.51.100.2', 17, udp(50_000, 1813, request)));
}
