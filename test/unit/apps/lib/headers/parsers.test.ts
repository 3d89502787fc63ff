/** The header views are the reference. Each path that reads headers in its own way must agree with them. */
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { Datagram } from '../../../../../apps/lib/classify/datagram.ts';
import { Harness } from '../../../../../apps/lib/harness.ts';
import { addressesOf, readHeader } from '../../../../../apps/lib/ip/datagram.ts';
import { FastPath, Ip } from '../../../../../apps/lib/ip/index.ts';
import { Translator } from '../../../../../apps/lib/nat/index.ts';
import { ip, tcp, udp, words } from '../../../../support/frames.ts';
import { packetOf } from '../../../../support/packets.ts';
import { seeded } from '../../../../support/random.ts';
import { pcap, saved, tshark } from '../../../../support/replay/captures.ts';
import { FAR6, HOST, HOST6, MACS, mend, NETWORK } from '../../../../support/routing/rig.ts';

const SIX = { toMac: MACS.inside, from: HOST6, to: FAR6 };
const padding = (length) => [1, length - 2, ...Buffer.alloc(length - 2)];
/** The bytes of each extension header, after its first. */
const EXTENSIONS = {
  0: [0, ...padding(6)],
  43: [2, 2, 0, ...Buffer.alloc(20)],
  44: [0, ...words(0, 0xabcd, 0xef01)],
  51: [4, ...Buffer.alloc(22)],
  60: [1, ...padding(14)],
  140: [0, 0x80, 0, 0, 0, 0, 1],
};

function chained(protocols, last, payload, extensions = EXTENSIONS) {
  const all = [...protocols, last];
  const headers = protocols.map((protocol, place) => Buffer.from([all[place + 1], ...extensions[protocol]]));
  return ip({ ...SIX, protocol: all[0], payload: Buffer.concat([...headers, payload]) });
}

const chainOf = (random, from) => Array.from({ length: random.below(4) }, () => Number(random.pick(from)));

function randomFrame(random) {
  const make = random.pick([udp, tcp]);
  const fields = {
    fromPort: random.below(4),
    flags: random.pick([16, 16, 24, 2, 17]),
    payload: random.bytes(random.below(9)),
  };
  if (random.below(3) === 0) {
    const fragment = [0, ...words(random.pick([0, 1, 1480, 1481]), 0xabcd, 0xef01)];
    const extensions = { ...EXTENSIONS, 44: fragment, 135: EXTENSIONS[60], 139: EXTENSIONS[60] };
    const payload = make({ ...SIX, ...fields }).subarray(54);
    return chained(chainOf(random, Object.keys(extensions)), make === udp ? 17 : 6, payload, extensions);
  }
  return make({
    ...{
      ...fields,
      toMac: MACS.inside,
      from: HOST,
      to: random.pick([random.bytes(4).join('.'), '203.0.113.1']),
    },
    ...{
      id: random.below(65_536),
      ttl: random.below(256),
      fragment: random.pick([0, 0, 0x4000, 0x4000, 0x2000, 9]),
    },
  });
}

function* frames(seed) {
  const random = seeded(seed);
  for (let round = 0; round < 6000; round++) {
    const sound = randomFrame(random);
    yield round % 2 ? sound : random.pick([mend, Buffer.from])(random.damage(sound));
  }
}

test('the classifier reads what the views read', () => {
  const datagram = new Datagram();
  let compared = 0;
  for (const frame of frames(1)) {
    const packet = packetOf(frame);
    const header = frame.length > 14 && readHeader(packet);
    if (!header?.complete || frame.readUInt16BE(12) !== (header.version === 4 ? 0x0800 : 0x86dd)) continue;
    // Only the classifier looks behind AH in IPv4, and reads a length of 0 as left to the adapter.
    if (header.protocol === 51 || header.length === 0) continue;
    datagram.read(packet);
    const { version, protocol, payload, payloadLength, fragmented, fragmentOffset } = header;
    const hasPorts = [6, 17, 132].includes(protocol) && fragmentOffset === 0 && payloadLength >= 4;
    const expected = {
      ...{
        version,
        protocol,
        hasPorts,
        fragment: fragmented,
        ports: hasPorts ? frame.readInt32BE(payload) : 0,
      },
      ...{ payload: packet.offset + payload, bytes: payload + payloadLength - 14 },
      ...(fragmented && { fragmentOffset, moreFragments: header.moreFragments }),
    };
    assert.deepEqual(Object.fromEntries(Object.keys(expected).map((key) => [key, datagram[key]])), expected);
    const both = Buffer.from(datagram.addresses.slice().buffer).swap32();
    assert.deepEqual(
      addressesOf(packet),
      [0, 16].map((at) => both.subarray(at, at + (version === 4 ? 4 : 16))),
    );
    compared++;
  }
  assert(compared > 4000);
});

const TIMEOUTS = { udp: '5m', icmp: '60s', tcp: '124m', tcpTransitory: '4m' };
const HIDE_SOURCE = {
  open: (tuple) => ({ tuple: { ...tuple, source: 0xc0000201, sourcePort: tuple.sourcePort ^ 0x5555 } }),
  passes: () => false,
};
for (const [name, make] of Object.entries({
  routing: (_net, stack) => new FastPath(stack),
  translation: (net, stack) =>
    new Translator(net, stack, HIDE_SOURCE, { maxFlows: 20_000, timeouts: TIMEOUTS }),
})) {
  test(`the fast path of ${name} sends what the general one does`, async () => {
    let taken = 0;
    const app = (quick) => (net) => {
      const stack = new Ip(net, NETWORK, { forwarding: true });
      const fast = make(net, stack);
      return {
        receive: (packet, from) =>
          quick && fast.forward(packet, from) ? taken++ : stack.receive(packet, from),
      };
    };
    const both = await Promise.all([true, false].map((quick) => Harness.start(app(quick), { macs: MACS })));
    for (const frame of frames(2)) {
      const [quick, general] = both.map((harness) => {
        harness.inject('inside', frame);
        // What the appliance makes or joins itself has a random identification.
        const forwarded = harness
          .take('outside')
          .filter((sent) => sent[13] === 0 && sent.readUInt16BE(18) === frame.readUInt16BE(18));
        return forwarded.map((sent) => sent.subarray(0, 14 + sent.readUInt16BE(16)));
      });
      assert.deepEqual(quick, general, frame.toString('hex'));
    }
    assert(taken > 400, `${taken}`);
  });
}

test('tshark finds the same ports behind any chain of extension headers', async () => {
  const random = seeded(3);
  const all = Array.from({ length: 100 }, (_, toPort) =>
    chained(chainOf(random, Object.keys(EXTENSIONS)), 17, udp({ ...SIX, toPort }).subarray(54)),
  );
  const theirs = await tshark(saved(pcap(all.map((data) => ({ data })))), 'udp.dstport');
  assert.deepEqual(
    all.map((frame) => String(frame.readUInt16BE(readHeader(packetOf(frame)).payload + 2))),
    theirs.map(([port]) => port),
  );
});

test('a mobility or HIP header with nothing behind it is the payload', () => {
  for (const protocol of [135, 139]) {
    const header = readHeader(packetOf(chained([60], protocol, Buffer.from([59, 0, 0, 0, 0, 0, 0, 0]))));
    assert.deepEqual([header.protocol, header.payloadLength], [protocol, 8]);
  }
});
