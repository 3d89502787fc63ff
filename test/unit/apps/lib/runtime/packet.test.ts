import assert from 'node:assert/strict';
import { test } from 'node:test';
import { adjustChecksum16, adjustChecksum32, checksum, sumBytes } from '../../../../../apps/lib/checksum.ts';
import { internetChecksum } from '../../../../support/frames.ts';
import { GUARD, packetOf } from '../../../../support/packets.ts';
import { seeded } from '../../../../support/random.ts';

test('any run of resize, prepend and strip keeps the content and stays within the buffer', () => {
  const random = seeded(1);
  const size = 256;
  for (let round = 0; round < 200; round++) {
    let model = random.bytes(random.below(100));
    const packet = packetOf(model, { size, headroom: random.below(size - model.length + 1) });
    for (let step = 0; step < 20; step++) {
      const count = random.between(-5, size + 20);
      const added = random.bytes(size);
      const operation = random.pick(['resize', 'prepend', 'strip']);
      const accepted = packet[operation](count);
      if (operation === 'strip') model = model.subarray(Math.max(0, count));
      else assert.equal(accepted, count >= 0 && count + (operation === 'prepend' ? model.length : 0) <= size);
      if (accepted && operation === 'resize') {
        packet.frame().subarray(model.length).fill(added);
        model = Buffer.concat([model, added], count);
      } else if (accepted) {
        packet.frame().subarray(0, count).fill(added);
        model = Buffer.concat([added.subarray(0, count), model]);
      }
      assert.deepEqual(packet.frame(), model);
    }
    assert(packet.bytes.every((byte, at) => byte === GUARD || (at >= size && at < 2 * size)));
  }
});

test('a length that is no whole number changes nothing', () => {
  const packet = packetOf(Buffer.alloc(60));
  for (const count of [Number.NaN, 1.5, undefined, '4', Number.POSITIVE_INFINITY]) {
    assert.deepEqual([packet.resize(count), packet.prepend(count)], [false, false]);
  }
  packet.strip(Number.NaN);
  packet.strip(0.5);
  assert.deepEqual([packet.offset - packet.start, packet.length], [65, 60]);
});

test('fields are big-endian and unsigned', () => {
  const packet = packetOf(Buffer.alloc(7));
  packet.setU32(0, 0xfedcba98);
  packet.setU16(4, 0x8001);
  packet.setU8(6, 0xff);
  assert.equal(packet.frame().toString('hex'), 'fedcba988001ff');
  assert.deepEqual([packet.u32(0), packet.u16(4), packet.u8(6)], [0xfedcba98, 0x8001, 0xff]);
});

test("the checksum is that of RFC 1071's example, and a plain one's at any length and alignment", () => {
  assert.equal(sumBytes(packetOf(Buffer.from('0001f203f4f5f6f7', 'hex')), 0, 8), 0xddf2);
  const random = seeded(2);
  const samples = [Buffer.alloc(65_535, 0xff), Buffer.alloc(9)];
  for (let length = 0; length < 300; length++) samples.push(random.bytes(length));
  for (const data of samples) {
    const [packet, at] = [packetOf(data), random.below(Math.min(4, data.length))];
    assert.equal(checksum(packet, at, data.length - at), internetChecksum(data.subarray(at)));
    const half = (data.length >> 2) << 1;
    assert.equal(
      checksum(packet, half, data.length - half, sumBytes(packet, 0, half)),
      internetChecksum(data),
    );
  }
});

test('an adjusted checksum equals one computed afresh', () => {
  // RFC 1624, section 4: the case that the earlier formula got wrong.
  assert.equal(adjustChecksum16(0xdd2f, 0x5555, 0x3285), 0);
  const random = seeded(3);
  for (let round = 0; round < 2000; round++) {
    const data = random.bytes(20);
    const [before, from] = [internetChecksum(data), data.readUInt32BE(12)];
    const to = random.pick([0, 0xffff_ffff, random.below(2 ** 32)]);
    data.writeUInt32BE(to, 12);
    assert.equal(adjustChecksum32(before, from, to), internetChecksum(data));
  }
});
