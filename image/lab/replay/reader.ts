import { Block } from '../../../apps/lib/pcap/format.ts';
import { PCAP_MAGICS, Pcap } from './pcap.ts';
import { Pcapng } from './pcapng.ts';
import { CaptureError, Cursor, type Format } from './record.ts';

/** The year 2255. Past it, a double no longer holds every microsecond. */
const LAST_SECOND = 9e9;
const MAGIC_SIZE = 4;

function formatOf(cursor: Cursor): Format {
  const magics = [true, false].map((littleEndian) => cursor.view.getUint32(cursor.position, littleEndian));
  if (magics[0] === Block.section) return new Pcapng();
  if (magics.some((magic) => PCAP_MAGICS.includes(magic))) return new Pcap();
  const start = cursor.bytes.toString('hex', cursor.position, cursor.position + MAGIC_SIZE);
  throw new CaptureError(`is neither pcap nor pcapng: it starts with the bytes ${start}`);
}

/** Reads a capture in either format, in pieces of any size: `append` one, then call `next` while it is true. */
export class CaptureReader extends Cursor {
  #format: Format | undefined;

  next(): boolean {
    if (!this.#format && this.available < MAGIC_SIZE) return false;
    this.#format ??= formatOf(this);
    if (!this.#format.next(this)) return false;
    if (!(this.seconds >= 0 && this.seconds < LAST_SECOND)) {
      this.fail('the frame that ends here has a time outside the years 1970 to 2255');
    }
    return true;
  }

  /** Call at the end of the file. Returns whether it ends within a record. */
  finish(): boolean {
    if (this.base + this.position > 0) return this.available > 0;
    throw new CaptureError(this.available === 0 ? 'is empty' : 'ends within its header');
  }
}
