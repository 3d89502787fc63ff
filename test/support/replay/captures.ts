/** Writes captures in every form that the reader knows, and has tshark read them. It shares no code with either. */
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { execa } from 'execa';
import { CaptureReader } from '../../../image/lab/replay/reader.ts';
import { temporaryDirectory } from '../cli.ts';

export const START = 1_700_000_000;

function integers(big) {
  const sized =
    (size) =>
    (...values) =>
      Buffer.concat(
        values.map((value) => {
          const bytes = Buffer.alloc(8);
          bytes.writeBigUInt64LE(BigInt.asUintN(64, BigInt(value)));
          return big ? bytes.subarray(0, size).reverse() : bytes.subarray(0, size);
        }),
      );
  return { u16: sized(2), u32: sized(4), u64: sized(8) };
}

/** A record is `{ data, seconds?, nanoseconds?, wireLength? }`. */
export function pcap(records, { big = false, nano = false, modified = false, link = 1 } = {}) {
  const { u16, u32 } = integers(big);
  const magic = modified ? 0xa1b2cd34 : nano ? 0xa1b23c4d : 0xa1b2c3d4;
  const body = records.flatMap(({ data, seconds = START, nanoseconds = 0, wireLength = data.length }) => [
    u32(seconds, nano ? nanoseconds : Math.floor(nanoseconds / 1000), data.length, wireLength),
    Buffer.alloc(modified ? 8 : 0),
    data,
  ]);
  return Buffer.concat([u32(magic), u16(2, 4), u32(0, 0, 262_144, link), ...body]);
}

/** The blocks of pcapng, in one byte order. */
export function blocks(big = false) {
  const { u16, u32, u64 } = integers(big);
  const pad = (data) => Buffer.concat([data, Buffer.alloc(-data.length & 3)]);
  const option = (code, value) => Buffer.concat([u16(code, value.length), pad(Buffer.from(value))]);
  const block = (type, ...parts) => {
    const body = Buffer.concat(parts);
    return Buffer.concat([u32(type, body.length + 12), body, u32(body.length + 12)]);
  };
  const stamped = ({ data, ticks = BigInt(START) * 1_000_000n, wireLength = data.length }) =>
    Buffer.concat([u32(ticks >> 32n, ticks, data.length, wireLength), pad(data)]);
  return {
    section: () => block(0x0a0d0d0a, u32(0x1a2b3c4d), u16(1, 0), u64(-1), option(1, 'a comment'), u32(0)),
    interface({ link = 1, snap = 0, name, resolution, offset, fcs } = {}) {
      const options = [
        name && option(2, name),
        resolution !== undefined && option(9, [resolution]),
        fcs && option(13, [fcs]),
        offset && option(14, u64(offset)),
      ];
      return block(1, u16(link, 0), u32(snap), ...options.filter(Boolean));
    },
    packet: (record) =>
      block(
        6,
        u32(record.interface ?? 0),
        stamped(record),
        option(1, 'hi'),
        option(2, u32(record.flags ?? 0)),
      ),
    obsolete: (record) => block(2, u16(record.interface ?? 0, 7), stamped(record)),
    simple: ({ data, wireLength = data.length }) => block(3, u32(wireLength), pad(data)),
    other: (data) => block(0x8000_0001, pad(data)),
  };
}

export function saved(bytes, name = 'capture') {
  const path = join(temporaryDirectory(), name);
  writeFileSync(path, bytes);
  return path;
}

/** What our reader finds, given the file in pieces whose sizes `size` chooses. */
export function readAll(bytes, size = () => bytes.length) {
  const reader = new CaptureReader();
  const records = [];
  for (let at = 0; at < bytes.length; ) {
    const piece = bytes.subarray(at, at + size());
    at += piece.length;
    reader.append(piece);
    while (reader.next()) {
      const { start, length, seconds, nanoseconds, wireLength } = reader;
      const data = Buffer.from(reader.bytes.subarray(start, start + length));
      records.push({ data, seconds, nanoseconds, wireLength, interface: reader.interface });
    }
  }
  return { records, cutOff: reader.finish() };
}

/** One row of these fields for each frame. It fails if tshark finds fault with the file. */
export async function tshark(path, ...fields) {
  const args = ['-n', '-r', path, '-o', 'frame.generate_md5_hash:TRUE', '-T', 'fields'];
  const { stdout } = await execa('tshark', [...args, ...fields.flatMap((field) => ['-e', field])]);
  return stdout === '' ? [] : stdout.split('\n').map((line) => line.split('\t'));
}
