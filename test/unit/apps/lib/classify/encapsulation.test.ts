import assert from 'node:assert/strict';
import { test } from 'node:test';
import { Datagram } from '../../../../../apps/lib/classify/datagram.ts';
import { Encapsulation, NO_ETHERTYPE } from '../../../../../apps/lib/classify/encapsulation.ts';
import { PacketBuffer, packetMemory } from '../../../../../apps/lib/runtime/packet.ts';
import { words } from '../../../../support/frames.ts';
import { ethernet, ip, tcp } from '../../../../support/netcounter/frames.ts';
import { seeded } from '../../../../support/random.ts';
import { pcap, saved, tshark } from '../../../../support/replay/captures.ts';

/** In memory of exactly its size, so that a read past its end throws. */
function packetOf(frame, wireLength = frame.length) {
  const packet = new PacketBuffer(packetMemory(new Uint8Array(frame).buffer), 0, 0, frame.length);
  packet.missing = wireLength - frame.length;
  return packet.hold(0, frame.length);
}

function datagramOf(frame, wireLength) {
  const datagram = new Datagram();
  datagram.read(packetOf(frame, wireLength));
  return datagram;
}

const four = (size = 100, from = '192.0.2.1') =>
  ip(from, '203.0.113.9', 6, tcp(9, 443, Buffer.alloc(size - 40)));
const six = (size = 100) => ip('2001:db8::1', '2001:db8::2', 6, tcp(9, 443, Buffer.alloc(size - 60)));
const layer = (type, ...parts) => ({ type, data: Buffer.concat(parts) });
const shim =
  (type, ...header) =>
  (inner) =>
    layer(type, words(...header, inner.type), inner.data);
const MACS = [0x0000, 0x0c00, 1, 0x0000, 0x0c00, 2];
const LABELS = [0x0006, 0x4040, 0x000c, 0x8140];

/** Each puts a header before an EtherType and its payload. */
const AROUND_ANY = [
  shim(0x8100, 7),
  shim(0x88a8, 8),
  shim(0x88e7, 0, 99, ...MACS),
  shim(0x8926, 0, 1),
  shim(0x893f, 0, 1, 0),
  ({ type, data }) => shim(data.length + 8, 0xaaaa, 0x0300, 0)({ type, data }),
];
const AROUND_IP = [
  (inner) => inner,
  ({ data }) => layer(0x8847, words(...LABELS), data),
  ({ type, data }) => layer(0x8864, words(0x1100, 1, data.length + 2, type === 0x800 ? 0x21 : 0x57), data),
  ({ data }) => layer(0x8864, words(0x1100, 1, data.length + 10, 0x281, ...LABELS), data),
  shim(0x8847, ...LABELS, 0, 0, ...MACS),
  shim(0x8847, ...LABELS, ...MACS),
];

function nested(random) {
  const datagram = random.pick([four, six])(random.between(60, 200));
  let inner = random.pick(AROUND_IP)(layer(datagram[0] === 0x45 ? 0x0800 : 0x86dd, datagram));
  // A length in the place of an EtherType may follow only MAC addresses or a VLAN tag.
  for (let depth = random.below(4); depth > 0; depth--) {
    inner = random.pick(inner.type < 0x600 ? AROUND_ANY.slice(0, 1) : AROUND_ANY)(inner);
  }
  return ethernet(inner.type, inner.data);
}

test('nested headers and offloaded segments give the lengths and ports that tshark finds', async () => {
  const random = seeded(1);
  const offloaded = ethernet(0x0800, four(30_000).fill(0, 2, 4));
  const frames = [offloaded, ...Array.from({ length: 400 }, () => nested(random))];
  const capture = saved(pcap(frames.map((data) => ({ data }))));
  const rows = await tshark(capture, 'ip.len', 'ipv6.plen', 'tcp.dstport');
  for (const [index, [length, payload, port]] of rows.entries()) {
    const { bytes, ports } = datagramOf(frames[index]);
    const expected = [length ? Number(length) : Number(payload) + 40, Number(port)];
    assert.deepEqual([bytes, ports & 0xffff], expected, frames[index].toString('hex'));
  }
  assert.equal(rows.length, frames.length);
});

test('a segment of over 64 KiB has no length of its own, and counts as long as it was on the wire', () => {
  for (const frame of [ethernet(0x0800, four().fill(0, 2, 4)), ethernet(0x86dd, six().fill(0, 4, 6))]) {
    const { bytes, malformed, hasPorts } = datagramOf(frame, 185_014);
    assert.deepEqual({ bytes, malformed, hasPorts }, { bytes: 185_000, malformed: false, hasPorts: true });
  }
  assert.equal(datagramOf(ethernet(0x86dd, ip('2001:db8::1', '2001:db8::2', 59, Buffer.alloc(0)))).bytes, 40);
});

test('under MPLS, a MAC address that starts like IP and an IP address that reads as an EtherType', () => {
  for (const start of [0x4500, 0x6000]) {
    const frame = ethernet(0x8847, Buffer.concat([words(...LABELS, start, ...MACS.slice(1), 0x800), four()]));
    assert.equal(datagramOf(frame).bytes, 100);
  }
  for (const from of ['129.0.0.1', '8.0.69.0', '8.6.0.1']) {
    assert.equal(datagramOf(ethernet(0x8847, Buffer.concat([words(...LABELS), four(100, from)]))).bytes, 100);
  }
});

test('MACsec is seen through unless it encrypts', () => {
  const secured = (flags) =>
    ethernet(0x88e5, Buffer.concat([words(flags << 8, 0, 1, 2, 0, 0, 1, 0x800), four()], 132));
  assert.equal(datagramOf(secured(0x20)).bytes, 100);
  assert.deepEqual([datagramOf(secured(0x2c)).version, datagramOf(secured(0x2c)).linkPayload], [0, 132]);
});

test('the VLANs of all layers are told, and what has no EtherType says so', () => {
  const link = new Encapsulation();
  const { type, data } = [0, 2, 1].reduce((inner, kind) => AROUND_ANY[kind](inner), layer(0x0806, four()));
  assert.ok(link.read(packetOf(ethernet(type, data))));
  assert.deepEqual(
    [link.type, link.payload, link.vlan(0), link.vlan(1), link.vlan(2)],
    [0x0806, 40, 8, 7, -1],
  );
  const spanningTree = ethernet(38, words(0x4242, 0x0300));
  const cisco = ethernet(38, words(0xaaaa, 0x0300, 0x000c, 0x0800));
  for (const frame of [spanningTree, cisco]) {
    assert.ok(link.read(packetOf(frame)));
    assert.deepEqual([link.type, datagramOf(frame).linkPayload], [NO_ETHERTYPE, 46]);
  }
});

test('no damaged frame is read past its end, or counts for more than its size', () => {
  const random = seeded(2);
  for (let round = 0; round < 5000; round++) {
    const frame = random.damage(nested(random));
    const { version, bytes, linkPayload } = datagramOf(frame);
    assert.ok((version ? bytes : linkPayload) <= frame.length);
  }
});
