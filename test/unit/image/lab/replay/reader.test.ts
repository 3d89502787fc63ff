import assert from 'node:assert/strict';
import { hash } from 'node:crypto';
import { test } from 'node:test';
import { CaptureError } from '../../../../../image/lab/replay/record.ts';
import { numbered } from '../../../../support/frames.ts';
import { seeded } from '../../../../support/random.ts';
import { blocks, pcap, readAll, START, saved, tshark } from '../../../../support/replay/captures.ts';

const RESOLUTIONS = [undefined, 3, 6, 9, 0x80 | 10, 0x80 | 20];

function randomRecord(random) {
  const data = numbered(random.below(1000), random.between(18, 200));
  const wireLength = data.length + random.pick([0, 0, 1400]);
  return { data, wireLength, seconds: START + random.below(1e5), nanoseconds: random.below(1e9) };
}

function randomPcap(random, count = 8) {
  const options = { big: random.below(2) === 1, ...random.pick([{}, { nano: true }, { modified: true }]) };
  const records = Array.from({ length: count }, () => randomRecord(random));
  const kept = (nanoseconds) => (options.nano ? nanoseconds : nanoseconds - (nanoseconds % 1000));
  const expected = records.map((record) => ({ ...record, nanoseconds: kept(record.nanoseconds) }));
  return { bytes: pcap(records, options), expected };
}

function randomPcapng(random, { sections = 2, count = 4, resolutions = RESOLUTIONS } = {}) {
  const [parts, expected] = [[], []];
  for (let section = 0; section < sections; section++) {
    const make = blocks(random.below(2) === 1);
    const interfaces = Array.from({ length: 3 }, () => ({
      resolution: random.pick(resolutions),
      offset: random.pick([0, START]),
    }));
    parts.push(make.section(), ...interfaces.map(make.interface));
    for (let frame = 0; frame < count; frame++) {
      const record = { ...randomRecord(random), interface: random.below(3) };
      const { resolution = 6, offset } = interfaces[record.interface];
      const perSecond = resolution & 0x80 ? 2n ** BigInt(resolution & 0x7f) : 10n ** BigInt(resolution);
      const fraction = (BigInt(record.nanoseconds) * perSecond) / 1_000_000_000n;
      record.ticks = BigInt(record.seconds - offset) * perSecond + fraction;
      parts.push(
        random.pick([make.packet, make.obsolete])(record),
        make.other(random.bytes(random.below(9))),
      );
      expected.push({ ...record, nanoseconds: Number((fraction * 1_000_000_000n) / perSecond) });
    }
  }
  return { bytes: Buffer.concat(parts), expected };
}

const essence = ({ data, seconds, nanoseconds, wireLength }) => ({ data, seconds, nanoseconds, wireLength });
const randomCapture = (random) => random.pick([randomPcap, randomPcapng])(random);

test('any capture reads back as written, in pieces of any size', () => {
  const random = seeded(1);
  for (let round = 0; round < 150; round++) {
    const { bytes, expected } = randomCapture(random);
    const { records, cutOff } = readAll(bytes, () => random.between(1, random.pick([3, 100, 5000])));
    assert.deepEqual(records.map(essence), expected.map(essence));
    assert.equal(cutOff, false);
  }
});

test('tshark finds the same frames, lengths and times', async () => {
  const random = seeded(2);
  const records = Array.from({ length: 20 }, () => randomRecord(random));
  const make = blocks(true);
  const ticks = ({ seconds, nanoseconds }) => BigInt(seconds) * 2n ** 20n + BigInt(nanoseconds % 2 ** 20);
  const packets = records.map((record) => make.packet({ ...record, ticks: ticks(record) }));
  const files = [
    pcap(records, { big: true, nano: true }),
    Buffer.concat([make.section(), make.interface({ resolution: 0x80 | 20 }), ...packets]),
  ];
  for (const bytes of files) {
    const ours = readAll(bytes).records.map(({ data, seconds, nanoseconds, wireLength }) => [
      `${seconds}.${String(nanoseconds).padStart(9, '0')}`,
      String(wireLength),
      hash('md5', data),
    ]);
    assert.equal(ours.length, records.length);
    assert.deepEqual(ours, await tshark(saved(bytes), 'frame.time_epoch', 'frame.len', 'frame.md5_hash'));
  }
});

test('a file cut anywhere gives the whole records before the cut', () => {
  for (const { bytes, expected } of [randomPcap(seeded(3), 3), randomPcapng(seeded(4), { count: 1 })]) {
    let [most, clean] = [0, 0];
    for (let length = 48; length <= bytes.length; length++) {
      const { records, cutOff } = readAll(bytes.subarray(0, length));
      assert.deepEqual(records.map(essence), expected.slice(0, records.length).map(essence));
      assert(records.length >= most);
      most = records.length;
      if (!cutOff) clean++;
    }
    assert.equal(most, expected.length);
    assert(clean >= expected.length && clean < 15, `${clean} cuts went unnoticed`);
  }
});

test('a damaged file is read or refused, and nothing else', () => {
  const random = seeded(5);
  const samples = Array.from({ length: 20 }, () => randomCapture(random).bytes);
  let refused = 0;
  for (let round = 0; round < 5000; round++) {
    try {
      for (const { data, wireLength, nanoseconds } of readAll(random.damage(random.pick(samples))).records) {
        assert(data.length <= wireLength && nanoseconds >= 0 && nanoseconds < 1e9);
      }
    } catch (error) {
      if (!(error instanceof CaptureError)) throw error;
      refused++;
    }
  }
  assert(refused > 500 && refused < 4500);
});

test('picoseconds are cut to nanoseconds', () => {
  const make = blocks();
  const packet = make.packet({ data: numbered(1, 60), ticks: 12_345_678_901_234_567n });
  const file = Buffer.concat([make.section(), make.interface({ resolution: 12, offset: START }), packet]);
  const [{ seconds, nanoseconds }] = readAll(file).records;
  assert.deepEqual([seconds - START, nanoseconds], [12_345, 678_901_234]);
});

test('a simple packet has the snap length of its interface and the time of the frame before', () => {
  const make = blocks();
  const data = numbered(1, 61);
  const parts = [make.interface({ snap: 61 }), make.packet({ data }), make.simple({ data, wireLength: 500 })];
  const [, simple] = readAll(Buffer.concat([make.section(), ...parts])).records;
  assert.deepEqual(essence(simple), { data, wireLength: 500, seconds: START, nanoseconds: 0 });
});

test('a frame check sequence is left out, however the file declares it', () => {
  const make = blocks();
  const data = numbered(1, 64);
  const files = [
    pcap([{ data }], { link: 0x2400_0001 }),
    Buffer.concat([make.section(), make.interface({ fcs: 4 }), make.packet({ data })]),
    Buffer.concat([make.section(), make.interface({ fcs: 32 }), make.packet({ data })]),
    Buffer.concat([make.section(), make.interface(), make.packet({ data, flags: 4 << 5 })]),
  ];
  for (const file of files) {
    const [record] = readAll(file).records;
    assert.deepEqual([record.data, record.wireLength], [data.subarray(0, 60), 60]);
  }
});

test('errors name the fault and its place', () => {
  const make = blocks();
  const huge = pcap([{ data: numbered(1, 60) }]);
  huge.writeUInt32LE(2 ** 31, 32);
  const stray = Buffer.concat([make.section(), make.packet({ data: numbered(1, 60), interface: 2 })]);
  assert.throws(() => readAll(Buffer.alloc(0)), /is empty/);
  assert.throws(
    () => readAll(Buffer.from('hello')),
    /neither pcap nor pcapng: it starts with the bytes 68656c6c/,
  );
  assert.throws(() => readAll(huge.subarray(0, 20)), /ends within its header/);
  assert.throws(() => readAll(huge), /at byte 24: a frame claims 2147483648 bytes, and the limit is 262144/);
  assert.throws(() => readAll(stray), /at byte 48: a frame is of interface 2, which no block describes/);
});
