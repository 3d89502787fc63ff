import { type Datagram, DESTINATION, SOURCE } from '../../lib/classify/datagram.ts';
import { NO_ROW } from './tally.ts';

/** A larger table would not stay in the processor's cache, and every other packet would pay for that. */
const SLOT_BITS = 11;
/** 2^32 over the golden ratio. A collision costs only time, so this hash need not be secret. */
const SPREAD = 0x9e3779b1 | 0;

// A slot is one cache line: the datagram's eight words of addresses, then these.
const PORTS = 8;
/** The edition, then 3 bits of IP version, 2 of side and 8 of protocol. */
const TAG = 9;
const ROW = 10;
const STRIDE = 16;
const EDITION = 1 << 13;
const LAST_EDITION = 1 << 30;

/**
 * The record that each of about two thousand recent flows went to. Packets come in trains, so most of them
 * skip the look-ups of user, service, flow and record. Flows are compared whole, never by a hash.
 */
export class RecentFlows {
  private readonly slots = new Int32Array(STRIDE << SLOT_BITS);
  private edition = EDITION;

  rowOf(datagram: Datagram, side: number): number {
    const { slots } = this;
    const { addresses } = datagram;
    const at = slotOf(datagram);
    if (slots[at + TAG] !== this.tagOf(datagram, side) || slots[at + PORTS] !== datagram.ports) return NO_ROW;
    if (slots[at + SOURCE] !== addresses[SOURCE]) return NO_ROW;
    if (slots[at + DESTINATION] !== addresses[DESTINATION]) return NO_ROW;
    if (datagram.version === 6) {
      for (let word = 1; word < 8; word++) if (slots[at + word] !== addresses[word]) return NO_ROW;
    }
    return slots[at + ROW];
  }

  remember(datagram: Datagram, side: number, row: number): void {
    const { slots } = this;
    const at = slotOf(datagram);
    const { addresses } = datagram;
    slots[at + SOURCE] = addresses[SOURCE];
    slots[at + DESTINATION] = addresses[DESTINATION];
    if (datagram.version === 6) for (let word = 1; word < 8; word++) slots[at + word] = addresses[word];
    slots[at + PORTS] = datagram.ports;
    slots[at + TAG] = this.tagOf(datagram, side);
    slots[at + ROW] = row;
  }

  /** For when a period ends or an address changes hands. It takes no time. */
  forget(): void {
    this.edition += EDITION;
    if (this.edition < LAST_EDITION) return;
    this.edition = EDITION;
    this.slots.fill(0);
  }

  private tagOf({ version, protocol }: Datagram, side: number): number {
    return this.edition | (version << 10) | (side << 8) | protocol;
  }
}

function slotOf({ version, addresses, ports }: Datagram): number {
  let hash = Math.imul(addresses[SOURCE], SPREAD) ^ addresses[DESTINATION];
  if (version === 6) hash ^= addresses[SOURCE + 1] ^ addresses[DESTINATION + 1];
  return (Math.imul(Math.imul(hash, SPREAD) ^ ports, SPREAD) >>> (32 - SLOT_BITS)) * STRIDE;
}
