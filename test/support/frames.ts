/** Builds frames for tests. It shares no checksum or header code with apps/lib, which it is used to check. */
import { parseIp, parseMac } from '../../apps/lib/addresses.ts';

/** IEEE's first EtherType for local experiments. */
export const TEST_TYPE = 0x88b5;
const PROTOCOLS = { icmp: 1, tcp: 6, udp: 17, icmpv6: 58 };
const EMPTY = Buffer.alloc(0);

/** Big-endian 16-bit words. */
export function words(...values) {
  return Buffer.from(values.flatMap((value) => [value >>> 8, value]));
}

export function internetChecksum(data) {
  let sum = 0;
  for (let at = 0; at < data.length; at += 2) sum += (data[at] << 8) + (data[at + 1] ?? 0);
  while (sum > 0xffff) sum = (sum & 0xffff) + (sum >>> 16);
  return sum ^ 0xffff;
}

/** `vlans` lists ids, outermost first. All but the last are 802.1ad tags. */
export function ethernet(options = {}) {
  const { toMac = '02:00:00:00:00:02', fromMac = '02:00:00:00:00:01' } = options;
  const { vlans = [], type = TEST_TYPE, payload = EMPTY } = options;
  const tags = vlans.flatMap((id, place) => [place < vlans.length - 1 ? 0x88a8 : 0x8100, id]);
  return Buffer.concat([parseMac(toMac), parseMac(fromMac), words(...tags, type), Buffer.from(payload)]);
}

/** A frame of `length` bytes whose content follows from `serial`. */
export function numbered(serial, length, options = {}) {
  const header = ethernet(options);
  const payload = Buffer.alloc(length - header.length).map((_, at) => serial * 31 + at);
  payload.writeUInt32BE(serial);
  return Buffer.concat([header, payload]);
}

function addresses({ from = '192.0.2.1', to = '198.51.100.1' }) {
  return Buffer.concat([parseIp(from), parseIp(to)]);
}

/** An IPv4 or IPv6 frame, by the family of `from` and `to`. It takes the options of `ethernet` too. */
export function ip(options) {
  const { protocol, payload = EMPTY, ttl = 64, id = 0, fragment = 0 } = options;
  const pair = addresses(options);
  if (pair.length === 32) {
    const header = words(0x6000, 0, payload.length, (protocol << 8) | ttl);
    return ethernet({ ...options, type: 0x86dd, payload: Buffer.concat([header, pair, payload]) });
  }
  const fields = words(0x4500, 20 + payload.length, id, fragment, (ttl << 8) | protocol, 0);
  const header = Buffer.concat([fields, pair]);
  header.writeUInt16BE(internetChecksum(header), 10);
  return ethernet({ ...options, type: 0x0800, payload: Buffer.concat([header, payload]) });
}

function transport(options, protocol, header, checksumAt) {
  const payload = Buffer.concat([header, Buffer.from(options.payload ?? EMPTY)]);
  const pseudo = protocol === PROTOCOLS.icmp ? [] : [addresses(options), words(protocol, payload.length)];
  const sum = internetChecksum(Buffer.concat([...pseudo, payload]));
  payload.writeUInt16BE(protocol === PROTOCOLS.udp ? sum || 0xffff : sum, checksumAt);
  return ip({ ...options, protocol, payload });
}

export function udp(options = {}) {
  const { fromPort = 40000, toPort = 53, payload = EMPTY } = options;
  return transport(options, PROTOCOLS.udp, words(fromPort, toPort, 8 + Buffer.byteLength(payload), 0), 6);
}

export function tcp(options = {}) {
  const { fromPort = 40000, toPort = 80, sequence = 0, acknowledgment = 0 } = options;
  const { flags = 0x10, window = 0xffff } = options;
  const numbers = [sequence >>> 16, sequence, acknowledgment >>> 16, acknowledgment];
  const extra = Buffer.from(options.tcpOptions ?? EMPTY);
  const header = words(fromPort, toPort, ...numbers, ((5 + extra.length / 4) << 12) | flags, window, 0, 0);
  return transport(options, PROTOCOLS.tcp, Buffer.concat([header, extra]), 16);
}

/** ICMP or ICMPv6. The default is an echo request. */
export function icmp(options = {}) {
  const six = addresses(options).length === 32;
  const { icmpType = six ? 128 : 8, code = 0, echoId = 1, sequence = 1 } = options;
  const header = words((icmpType << 8) | code, 0, echoId, sequence);
  return transport(options, six ? PROTOCOLS.icmpv6 : PROTOCOLS.icmp, header, 2);
}
