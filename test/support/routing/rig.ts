/** A shipped application on the harness, between a host inside and a gateway outside. */

import assert from 'node:assert/strict';
import { formatIp, formatMac } from '../../../apps/lib/addresses.ts';
import { compileSchema } from '../../../apps/lib/config/schema.ts';
import { Harness } from '../../../apps/lib/harness.ts';
import { loadApplication } from '../../../image/build/1-board/application.ts';
import { settingsFor } from '../../../image/lab/app/settings.ts';
import { icmp, internetChecksum, ip, words } from '../frames.ts';

export const MACS = { inside: '02:00:00:00:01:01', outside: '02:00:00:00:02:01' };
export const [HOST, OTHER_HOST, HOST6] = ['192.168.1.2', '192.168.1.3', '2001:db8:1::2'];
export const [PUBLIC, GATEWAY, FAR, FAR6] = ['192.0.2.1', '192.0.2.254', '198.51.100.7', '2001:db8:9::7'];
export const NETWORK = {
  interfaces: {
    inside: { addresses: ['192.168.1.1/24', '2001:db8:1::1/64'] },
    outside: { addresses: [`${PUBLIC}/24`, '2001:db8:2::1/64'], mtu: 1400 },
  },
  routes: [
    { to: '0.0.0.0/0', via: GATEWAY },
    { to: '::/0', via: '2001:db8:2::fe' },
  ],
  neighbours: {
    [HOST]: '02:00:00:00:01:02',
    [OTHER_HOST]: '02:00:00:00:01:03',
    [HOST6]: '02:00:00:00:01:02',
    [GATEWAY]: '02:00:00:00:02:fe',
    '2001:db8:2::fe': '02:00:00:00:02:fe',
  },
};

/** Reads a frame with none of the library's code, and asserts that its checksums are right. */
export function decode(frame) {
  const head = { frame, toMac: formatMac(frame), fromMac: formatMac(frame, 6) };
  const datagram = frame.subarray(14);
  if (frame.readUInt16BE(12) === 0x0806)
    return { ...head, arp: datagram[7], to: formatIp(datagram.subarray(24, 28)) };
  const fields = decodeDatagram(datagram);
  const { protocol, payload, pair, fragment } = fields;
  const unchecked =
    fragment & 0x3fff ||
    ![1, 6, 17, 58].includes(protocol) ||
    (protocol === 17 && payload.readUInt16BE(6) === 0);
  const pseudo = protocol === 1 ? [] : [pair, words(protocol, payload.length)];
  if (!unchecked) assert.equal(internetChecksum(Buffer.concat([...pseudo, payload])), 0, 'payload checksum');
  return { ...head, ...fields };
}

export function decodeDatagram(datagram) {
  const six = datagram[0] >> 4 === 6;
  const start = six ? 40 : (datagram[0] & 15) * 4;
  const pair = six ? datagram.subarray(8, 40) : datagram.subarray(12, 20);
  const payload = datagram.subarray(start, six ? 40 + datagram.readUInt16BE(4) : datagram.readUInt16BE(2));
  if (!six) assert.equal(internetChecksum(datagram.subarray(0, start)), 0, 'header checksum');
  return {
    pair,
    payload,
    from: formatIp(pair.subarray(0, pair.length / 2)),
    to: formatIp(pair.subarray(pair.length / 2)),
    protocol: datagram[six ? 6 : 9],
    ttl: datagram[six ? 7 : 8],
    fragment: six ? 0 : datagram.readUInt16BE(6),
    fromPort: payload.length >= 4 && payload.readUInt16BE(0),
    toPort: payload.length >= 4 && payload.readUInt16BE(2),
    icmp: `${payload[0]}/${payload[1]}`,
  };
}

/** Asserts that there is one packet, with these fields, and returns it. */
export function only(packets, fields = {}) {
  assert.equal(packets.length, 1, 'the number of packets');
  assert.deepEqual(Object.fromEntries(Object.keys(fields).map((name) => [name, packets[0][name]])), fields);
  return packets[0];
}

/** The fragments of a frame, with `size` bytes of data each. */
export function split(frame, size, id = 7) {
  const { from, to, protocol, payload } = decodeDatagram(frame.subarray(14));
  return Array.from({ length: Math.ceil(payload.length / size) }, (_, index) => {
    const data = payload.subarray(index * size, (index + 1) * size);
    const more = Number((index + 1) * size < payload.length);
    if (!from.includes(':'))
      return ip({ from, to, protocol, id, fragment: (more << 13) | ((index * size) / 8), payload: data });
    return ip({
      from,
      to,
      protocol: 44,
      payload: Buffer.concat([words(protocol << 8, (index * size) | more, 0, id), data]),
    });
  });
}

/** The datagram of decoded fragments that are in order. */
export function rejoin(pieces) {
  const [{ from, to, protocol, payload }] = pieces;
  const six = protocol === 44;
  const data = Buffer.concat(pieces.map((piece) => piece.payload.subarray(six ? 8 : 0)));
  return decode(ip({ from, to, protocol: six ? payload[0] : protocol, payload: data }));
}

/** Makes an IPv4 header's checksum right again, so that damage gets past it. */
export function mend(frame) {
  const end = 14 + (frame[14] & 15) * 4;
  if (frame[14] >> 4 !== 4 || end < 34 || end > frame.length) return frame;
  frame.writeUInt16BE(0, 24);
  frame.writeUInt16BE(internetChecksum(frame.subarray(14, end)), 24);
  return frame;
}

/** Compiling one takes longer than most tests. */
const SCHEMAS = new Map();

/** `send` addresses frames to a port, and returns all that came out since, decoded and with its `port`. */
export async function start(name, given = {}, options = {}) {
  const application = loadApplication(name);
  const { default: app } = await import(application.entry);
  if (!SCHEMAS.has(name)) SCHEMAS.set(name, compileSchema(application.settingsSchema, { useDefaults: true }));
  const settings = structuredClone({ ...NETWORK, ...given });
  // It throws, with the words that a user would see.
  if (SCHEMAS.get(name)(settings).length > 0) settingsFor(application, settings);
  const harness = await Harness.start(app, { settings, macs: MACS, ...options });
  const raw = () => Object.keys(MACS).flatMap((port) => harness.take(port).map((frame) => ({ port, frame })));
  const output = () => raw().map(({ port, frame }) => ({ port, ...decode(frame) }));
  const arrive = (role, frame) => {
    const addressed = Buffer.from(frame);
    addressed.write(MACS[role].replaceAll(':', ''), 'hex');
    harness.inject(role, addressed);
  };
  const send = (role, ...frames) => {
    for (const frame of frames) arrive(role, frame);
    return output();
  };
  return Object.assign(harness, { greeting: output(), raw, output, arrive, send });
}

/** The fields of an answer to a decoded packet. */
export function reply({ from, fromPort, to, toPort }, fields) {
  return { from: to, fromPort: toPort, to: from, toPort: fromPort, ...fields };
}

/** Runs some rounds of a balancer's pings, which only these servers answer. */
export function answerPings(rig, rounds, ...alive) {
  for (let round = 0; round < rounds; round++) {
    rig.advance(2000);
    for (const ping of rig.output().filter(({ to }) => alive.includes(to))) {
      const [echoId, sequence] = [4, 6].map((at) => ping.payload.readUInt16BE(at));
      rig.send('inside', icmp(reply(ping, { icmpType: 0, echoId, sequence })));
    }
  }
}

/** Feeds damaged copies of `samples`, by port. Nothing may throw or leak, and every frame must be accounted for. */
export function batter(rig, random, samples, rounds = 2000) {
  const total = () =>
    Object.entries(rig.counters)
      .filter(([name]) => /_drop_|_tx_packets|delivered/.test(name))
      .reduce((sum, [, value]) => sum + value, 0);
  for (let round = 0; round < rounds; round++) {
    const [role, sample] = random.pick(samples);
    const damaged = round % 8 === 0 ? Buffer.from(sample) : random.damage(sample);
    const frame = random.below(4) === 0 ? damaged : mend(damaged);
    const mayWait = frame[14] >> 4 === 6 || (frame.length > 22 && frame.readUInt16BE(20) & 0x3fff);
    const [before, held] = [total(), rig.held];
    rig.arrive(role, frame);
    assert(mayWait || total() > before || rig.held > held, `uncounted: ${frame.toString('hex')}`);
    for (const { frame: sent } of rig.raw())
      if (sent.readUInt16BE(12) === 0x0800) decodeDatagram(sent.subarray(14));
    if (round % 50 === 0) rig.advance(500);
  }
  rig.advance(60_000);
  assert.equal(rig.held, 0);
}
