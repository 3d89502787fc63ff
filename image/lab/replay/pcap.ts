/** Reads classic pcap. */
import { NANOSECONDS, PCAP_HEADER, PCAP_RECORD, PcapMagic } from '../../../apps/lib/pcap/format.ts';
import type { Cursor, Format } from './record.ts';

/** Some home routers write Kuznetzov's variant, whose records have eight more bytes of header. */
const MODIFIED_MAGIC = 0xa1b2cd34;
export const PCAP_MAGICS: number[] = [...Object.values(PcapMagic), MODIFIED_MAGIC];
/** In the link type's word: its top four bits count the 16-bit words of the frame check sequence. */
const HAS_FCS = 0x0400_0000;
const VERSION = 2;

export class Pcap implements Format {
  /** 0 until the file's header is read. */
  #recordSize = 0;
  #nanosecondsPerTick = 1;

  next(cursor: Cursor): boolean {
    if (this.#recordSize === 0 && !this.#readHeader(cursor)) return false;
    const recordSize = this.#recordSize;
    if (cursor.available < recordSize) return false;
    const length = cursor.u32(8);
    cursor.checkLength(length);
    if (cursor.available < recordSize + length) return false;
    cursor.seconds = cursor.u32(0);
    cursor.nanoseconds = cursor.u32(4) * this.#nanosecondsPerTick;
    if (cursor.nanoseconds >= NANOSECONDS) {
      cursor.seconds += Math.floor(cursor.nanoseconds / NANOSECONDS);
      cursor.nanoseconds %= NANOSECONDS;
    }
    cursor.setFrame(recordSize, length, cursor.u32(12), cursor.interface.fcsLength);
    cursor.position += recordSize + length;
    return true;
  }

  #readHeader(cursor: Cursor): boolean {
    if (cursor.available < PCAP_HEADER) return false;
    cursor.littleEndian = PCAP_MAGICS.includes(cursor.view.getUint32(cursor.position, true));
    if (cursor.u16(4) !== VERSION) cursor.fail(`its pcap version is ${cursor.u16(4)}, not ${VERSION}`);
    const [magic, link] = [cursor.u32(0), cursor.u32(20)];
    const fcsLength = link & HAS_FCS ? 2 * (link >>> 28) : 0;
    cursor.interface = { number: 0, name: '', linkType: link & 0xffff, fcsLength };
    cursor.position += PCAP_HEADER;
    this.#recordSize = magic === MODIFIED_MAGIC ? PCAP_RECORD + 8 : PCAP_RECORD;
    this.#nanosecondsPerTick = magic === PcapMagic.nanoseconds ? 1 : 1000;
    return true;
  }
}
