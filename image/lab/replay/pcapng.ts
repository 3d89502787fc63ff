/** Reads pcapng. Blocks that hold neither a frame nor an interface are passed over. */
import {
  BLOCK_FRAME,
  Block,
  BYTE_ORDER_MAGIC,
  InterfaceOption,
  NANOSECONDS,
  PACKET_DATA,
  PacketOption,
  padded,
} from '../../../apps/lib/pcap/format.ts';
import type { CaptureInterface, Cursor, Format } from './record.ts';

const LARGEST_BLOCK = 16 * 1024 * 1024;
const MOST_INTERFACES = 65_536;
const VERSION = 1;
/** Where the options or the frame start in these blocks. */
const SECTION_OPTIONS = 24;
const INTERFACE_OPTIONS = 16;
const SIMPLE_DATA = 12;

class Interface implements CaptureInterface {
  number = 0;
  name = '';
  linkType = 0;
  fcsLength = 0;
  snapLength = 0;
  ticksPerSecond = 1e6;
  secondsOffset = 0;
  /** The upper half of the last time stamp, as it was and as whole seconds with the ticks left over. */
  #high = 0;
  #seconds = 0;
  #ticks = 0;

  stamp(cursor: Cursor, high: number, low: number): void {
    const { ticksPerSecond } = this;
    if (high !== this.#high) {
      const [ticks, divisor] = [BigInt(high) << 32n, BigInt(ticksPerSecond)];
      this.#high = high;
      this.#seconds = Number(ticks / divisor);
      this.#ticks = Number(ticks % divisor);
    }
    const ticks = this.#ticks + low;
    const seconds = Math.floor(ticks / ticksPerSecond);
    const rest = ticks - seconds * ticksPerSecond;
    cursor.seconds = this.secondsOffset + this.#seconds + seconds;
    cursor.nanoseconds = Math.floor(
      ticksPerSecond <= NANOSECONDS
        ? rest * (NANOSECONDS / ticksPerSecond)
        : rest / (ticksPerSecond / NANOSECONDS),
    );
  }
}

/** Where the value of an option is in the block at the cursor, or 0 if it has none of `least` bytes. */
function findOption(cursor: Cursor, from: number, size: number, code: number, least: number): number {
  for (let at = from + 4; at <= size - 4; ) {
    const found = cursor.u16(at - 4);
    const length = cursor.u16(at - 2);
    if (found === 0) break;
    if (at + length > size - 4) cursor.fail('an option runs past the end of its block');
    if (found === code && length >= least) return at;
    at += padded(length) + 4;
  }
  return 0;
}

function readInterface(cursor: Cursor, size: number): Interface {
  if (size < INTERFACE_OPTIONS + 4) cursor.fail('an interface block is too short');
  const { bytes, position } = cursor;
  const find = (code: number, least: number): number =>
    findOption(cursor, INTERFACE_OPTIONS, size, code, least);
  const described = new Interface();
  described.linkType = cursor.u16(8);
  described.snapLength = cursor.u32(12);

  const name = find(InterfaceOption.name, 1);
  if (name) {
    const text = bytes.toString('utf8', position + name, position + name + cursor.u16(name - 2));
    described.name = text.split('\0', 1)[0];
  }
  const resolution = find(InterfaceOption.resolution, 1);
  if (resolution) {
    const power = bytes[position + resolution];
    described.ticksPerSecond = Number(power & 0x80 ? 2n ** BigInt(power & 0x7f) : 10n ** BigInt(power));
  }
  const offset = find(InterfaceOption.timeOffset, 8);
  if (offset)
    described.secondsOffset = Number(cursor.view.getBigInt64(position + offset, cursor.littleEndian));
  const fcs = find(InterfaceOption.fcsLength, 1);
  if (fcs) {
    // The draft says bits, and its example gives bytes. Writers follow either.
    const length = bytes[position + fcs];
    described.fcsLength = length < 8 ? length : length >> 3;
  }
  return described;
}

export class Pcapng implements Format {
  #interfaces: Interface[] = [];

  next(cursor: Cursor): boolean {
    while (cursor.available >= BLOCK_FRAME) {
      const type = cursor.u32(0);
      if (type === Block.section) {
        cursor.littleEndian = cursor.view.getUint32(cursor.position + 8, true) === BYTE_ORDER_MAGIC;
        if (cursor.u32(8) !== BYTE_ORDER_MAGIC) cursor.fail('a section has no byte-order mark');
      }
      const size = cursor.u32(4);
      if (size < BLOCK_FRAME || size > LARGEST_BLOCK || size % 4 !== 0) {
        cursor.fail(`a block claims ${size} bytes, which is no multiple of 4 from 12 to ${LARGEST_BLOCK}`);
      }
      if (cursor.available < size) return false;
      if (cursor.u32(size - 4) !== size) cursor.fail('the two lengths of a block differ');
      const isRecord = this.#readBlock(cursor, type, size);
      cursor.position += size;
      if (isRecord) return true;
    }
    return false;
  }

  #readBlock(cursor: Cursor, type: number, size: number): boolean {
    switch (type) {
      case Block.packet:
      case Block.obsoletePacket:
        this.#readPacket(cursor, type, size);
        return true;
      case Block.simplePacket:
        this.#readSimplePacket(cursor, size);
        return true;
      case Block.interface: {
        if (this.#interfaces.length === MOST_INTERFACES) cursor.fail(`over ${MOST_INTERFACES} interfaces`);
        const described = readInterface(cursor, size);
        described.number = this.#interfaces.push(described) - 1;
        return false;
      }
      case Block.section:
        if (size < SECTION_OPTIONS + 4) cursor.fail('a section header is too short');
        if (cursor.u16(12) !== VERSION)
          cursor.fail(`its pcapng version is ${cursor.u16(12)}, not ${VERSION}`);
        this.#interfaces = [];
        return false;
      default:
        return false;
    }
  }

  #select(cursor: Cursor, number: number): Interface {
    const selected = this.#interfaces[number];
    if (!selected) cursor.fail(`a frame is of interface ${number}, which no block describes`);
    cursor.interface = selected;
    return selected;
  }

  #readPacket(cursor: Cursor, type: number, size: number): void {
    const room = size - PACKET_DATA - 4;
    if (room < 0 || cursor.u32(20) > room) cursor.fail('a frame runs past the end of its block');
    const length = cursor.u32(20);
    cursor.checkLength(length);
    const selected = this.#select(cursor, type === Block.packet ? cursor.u32(8) : cursor.u16(8));
    selected.stamp(cursor, cursor.u32(12), cursor.u32(16));
    const flags = findOption(cursor, PACKET_DATA + padded(length), size, PacketOption.flags, 4);
    const ownFcsLength = flags && (cursor.u32(flags) >> 5) & 15;
    cursor.setFrame(PACKET_DATA, length, cursor.u32(24), ownFcsLength || selected.fcsLength);
  }

  /** It has no time stamp, and keeps that of the frame before it. */
  #readSimplePacket(cursor: Cursor, size: number): void {
    const room = size - SIMPLE_DATA - 4;
    if (room < 0) cursor.fail('a packet block is too short');
    const { snapLength, fcsLength } = this.#select(cursor, 0);
    const wireLength = cursor.u32(8);
    const length = Math.min(wireLength, snapLength || room, room);
    cursor.checkLength(length);
    cursor.setFrame(SIMPLE_DATA, length, wireLength, fcsLength);
  }
}
