/** What the readers of both capture formats have in common. */
import { LARGEST_SNAP } from '../../../apps/lib/pcap/format.ts';

export interface CaptureInterface {
  /** As Wireshark counts them: from 0, within a section. */
  number: number;
  name: string;
  linkType: number;
  /** Bytes of frame check sequence at the end of each frame. */
  fcsLength: number;
}

/** The file is no capture, or is damaged from here on. */
export class CaptureError extends Error {}

/** The part of the file that has been read and not yet used, and the latest record found in it. */
export class Cursor {
  bytes: Buffer = Buffer.alloc(0);
  view: DataView = new DataView(new ArrayBuffer(0));
  position = 0;
  end = 0;
  /** The place in the file of `bytes[0]`. */
  base = 0;
  littleEndian = true;

  /** The record's frame is `bytes[start]` up to `bytes[start + length - 1]`. */
  start = 0;
  length = 0;
  wireLength = 0;
  seconds = 0;
  nanoseconds = 0;
  interface: CaptureInterface = { number: 0, name: '', linkType: 0, fcsLength: 0 };

  get available(): number {
    return this.end - this.position;
  }

  /** Fields, `at` bytes past the position. */
  u16(at: number): number {
    return this.view.getUint16(this.position + at, this.littleEndian);
  }

  u32(at: number): number {
    return this.view.getUint32(this.position + at, this.littleEndian);
  }

  /** Adds the next piece of the file. The latest record's bytes are lost. */
  append(chunk: Uint8Array): void {
    const { bytes, available } = this;
    if (this.end + chunk.length > bytes.length) {
      const needed = available + chunk.length;
      if (needed > bytes.length) {
        this.bytes = Buffer.allocUnsafeSlow(2 * needed);
        this.view = new DataView(this.bytes.buffer);
      }
      bytes.copy(this.bytes, 0, this.position, this.end);
      this.base += this.position;
      this.position = 0;
      this.end = available;
    }
    this.bytes.set(chunk, this.end);
    this.end += chunk.length;
  }

  checkLength(length: number): void {
    if (length > LARGEST_SNAP) this.fail(`a frame claims ${length} bytes, and the limit is ${LARGEST_SNAP}`);
  }

  setFrame(at: number, length: number, wireLength: number, fcsLength: number): void {
    this.start = this.position + at;
    this.wireLength = Math.max(0, Math.max(length, wireLength) - fcsLength);
    this.length = Math.min(length, this.wireLength);
  }

  fail(problem: string): never {
    throw new CaptureError(`is damaged at byte ${this.base + this.position}: ${problem}`);
  }
}

export interface Format {
  /** Moves the cursor to the next record. False when that needs more of the file. */
  next(cursor: Cursor): boolean;
}
