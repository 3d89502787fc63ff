import assert from 'node:assert/strict';
import { test } from 'node:test';
import * as lib from '../../../../../apps/lib/index.ts';
import { ethernet, icmp, ip, tcp, udp, words } from '../../../../support/frames.ts';
import { packetOf } from '../../../../support/packets.ts';
import { seeded } from '../../../../support/random.ts';
import { pcap, saved, tshark } from '../../../../support/replay/captures.ts';

const SIX = { from: '2001:db8::1', to: '2001:db8::2' };
const TRANSPORTS = { 1: lib.IcmpView, 6: lib.TcpView, 17: lib.UdpView, 58: lib.IcmpView };

/** The views that accept the frame, outermost first. */
function dissect(packet) {
  const link = new lib.EthernetView();
  if (!link.read(packet)) return [];
  const network = link.type === lib.EtherType.ipv6 ? new lib.Ipv6View() : new lib.Ipv4View();
  if (!network.read(packet, link.payload)) return [link];
  const transport = TRANSPORTS[network.protocol] && new TRANSPORTS[network.protocol]();
  return transport?.read(packet, network.payload) ? [link, network, transport] : [link, network];
}

function randomFrame(random) {
  const size = random.pick([4, 16]);
  const [from, to] = [0, 1].map(() => lib.formatIp(random.bytes(size)));
  const [word, long] = [() => random.below(2 ** 16), () => random.below(2 ** 32)];
  return random.pick([udp, tcp, icmp])({
    ...{ from, to, vlans: random.pick([[], [5], [6, 7]]), ttl: random.between(1, 255), id: word() },
    ...{
      fromPort: word(),
      toPort: word(),
      sequence: long() % (size === 4 ? 2 ** 16 : 2 ** 32),
      window: word(),
    },
    ...{ acknowledgment: long(), flags: 0x10 | random.below(256), payload: random.bytes(random.below(40)) },
  });
}

/** An IPv6 frame with these extension headers, each `[protocol, its bytes after the first]`, before UDP. */
function extended(...extensions) {
  const protocols = [...extensions.map(([protocol]) => protocol), 17];
  const headers = extensions.map(([, rest], place) => Buffer.from([protocols[place + 1], ...rest]));
  return ip({ ...SIX, protocol: protocols[0], payload: Buffer.concat([...headers, udp(SIX).subarray(54)]) });
}

test('the views read what tshark reads', async () => {
  const random = seeded(1);
  const frames = Array.from({ length: 200 }, () => randomFrame(random));
  const ours = frames.map((frame) => {
    const [link, network, transport] = dissect(packetOf(frame));
    const four = network.version === 4;
    const isTcp = transport instanceof lib.TcpView;
    return {
      'vlan.id': link.tags > 0 && link.vlan(link.tags - 1),
      'ip.src': four && lib.formatIpv4(network.source),
      'ip.dst': four && lib.formatIpv4(network.destination),
      'ip.ttl': four && network.ttl,
      'ip.len': four && network.totalLength,
      'ipv6.src': !four && lib.formatIpv6(network.packet.bytes, network.sourceOffset),
      'ipv6.dst': !four && lib.formatIpv6(network.packet.bytes, network.destinationOffset),
      'ipv6.hlim': !four && network.hopLimit,
      'tcp.srcport': isTcp && transport.sourcePort,
      'tcp.seq_raw': isTcp && transport.sequence,
      'tcp.ack_raw': isTcp && transport.acknowledgment,
      'tcp.window_size_value': isTcp && transport.window,
      'udp.dstport': transport instanceof lib.UdpView && transport.destinationPort,
      'udp.length': transport instanceof lib.UdpView && transport.length,
      'icmp.seq': four && transport instanceof lib.IcmpView && transport.sequence,
    };
  });
  const theirs = await tshark(saved(pcap(frames.map((data) => ({ data })))), ...Object.keys(ours[0]));
  for (const [place, fields] of ours.entries()) {
    // By chance, a payload may look like a tunnel, whose fields then follow after a comma.
    for (const [column, [name, value]] of Object.entries(fields).entries()) {
      if (value !== false) assert.equal(theirs[place][column].split(',')[0], String(value), name);
    }
  }
});

test('checksums are found right, found wrong after any change, and written again, whatever the padding', () => {
  const random = seeded(2);
  for (let round = 0; round < 500; round++) {
    const frame = Buffer.concat([randomFrame(random), random.bytes(random.below(5))]);
    const packet = packetOf(frame);
    const [, network, transport] = dissect(packet);
    assert(transport.checksumValid(network) && network.checksumValid?.() !== false);
    transport.checksum = transport.checksum === 1 ? 2 : 1;
    assert(!transport.checksumValid(network));
    transport.updateChecksum(network);
    network.updateChecksum?.();
    assert.deepEqual(packet.frame(), frame);
    if (network.version === 6) continue;
    network.decrementTtl();
    assert(network.checksumValid());
    network.id ^= 1;
    assert(!network.checksumValid());
  }
});

test('a frame written through the views equals one built without them', () => {
  const packet = packetOf(Buffer.alloc(14 + 20 + 20));
  const link = new lib.EthernetView().place(packet);
  link.setDestination(lib.parseMac('02:00:00:00:00:02'));
  link.setSource(lib.parseMac('02-00-00-00-00-01'));
  link.type = lib.EtherType.ipv4;
  const network = Object.assign(new lib.Ipv4View().place(packet, link.payload), {
    ...{ headerLength: 20, totalLength: 40, id: 7, ttl: 64, protocol: lib.Protocol.tcp },
    ...{ source: lib.parseIpv4('192.0.2.1'), destination: lib.parseIpv4('198.51.100.1') },
  });
  const segment = Object.assign(new lib.TcpView().place(packet, network.payload), {
    ...{ sourcePort: 40_000, destinationPort: 80, sequence: 2 ** 32 - 1, acknowledgment: 9 },
    ...{ headerLength: 20, flags: lib.TcpFlag.ack, window: 0xffff },
  });
  network.updateChecksum();
  segment.updateChecksum(network);
  const options = { id: 7, sequence: 2 ** 32 - 1, acknowledgment: 9 };
  assert.deepEqual(packet.frame(), tcp(options));

  link.pushVlan(5);
  link.pushVlan(6, lib.EtherType.qinq);
  assert.deepEqual(packet.frame(), tcp({ ...options, vlans: [6, 5] }));
  for (let tag = 0; tag < 3; tag++) link.popVlan();
  assert.deepEqual([packet.frame(), link.vlan()], [tcp(options), -1]);
});

test('IPv6 extension headers are walked, up to a fragment that is not the first', () => {
  const options = [0, [1, ...Array(14).fill(0)]];
  const authentication = [51, [2, ...Array(14).fill(0)]];
  const fragment = (field) => [44, [0, ...words(field, 0xabcd, 0xef01)]];
  const [, first, datagram] = dissect(packetOf(extended(options, authentication, fragment(1))));
  assert.deepEqual([first.protocol, first.payload, first.payloadLength], [17, 54 + 16 + 16 + 8, 8]);
  assert.deepEqual([first.fragmented, first.id, datagram.checksumValid(first)], [true, 0xabcdef01, true]);
  const [, later] = dissect(packetOf(extended(fragment(1480), [60, options[1]])));
  assert.deepEqual([later.protocol, later.fragmentOffset, later.moreFragments], [60, 1480, false]);
});

test('a UDP checksum of 0 is none in IPv4 and wrong in IPv6', () => {
  for (const [frame, valid] of [
    [udp(), true],
    [udp(SIX), false],
  ]) {
    const [, network, datagram] = dissect(packetOf(frame));
    datagram.checksum = 0;
    assert.equal(datagram.checksumValid(network), valid);
  }
});

test('no view reads past the end of a damaged frame, or accepts a header that ends there', () => {
  const random = seeded(3);
  const odd = [
    ethernet({ vlans: Array(20).fill(1) }),
    extended([0, Array(7).fill(0)], [43, Array(7).fill(0)]),
  ];
  for (let round = 0; round < 5000; round++) {
    const frame = random.damage(random.below(4) === 0 ? random.pick(odd) : randomFrame(random));
    // With nothing after the frame, a wide read throws and a narrow one is caught here.
    const packet = packetOf(frame, { headroom: 0, size: frame.length });
    packet.view = new DataView(packet.bytes.buffer, 0, packet.end);
    packet.u8 = (at) => frame.readUInt8(at);
    const views = dissect(packet);
    for (const view of views) assert(view.payload <= frame.length);
    views[2]?.checksumValid(views[1]);
  }
});
