/** Joins fragments. Any overlap but an exact repeat ends the whole datagram (RFC 5722). */
import type { Net, Packet } from '../api.ts';
import { Ipv4View } from '../headers/ipv4.ts';
import { FragmentField, IPV6_HEADER } from '../headers/ipv6.ts';
import { type Buffers, type Drop, heapPacket } from './buffers.ts';
import { addressesOf, finishHeader, IP, LARGEST_DATAGRAM, readHeader } from './datagram.ts';

const MAX_DATAGRAMS = 256;
const MAX_BYTES = 4 * 2 ** 20;
const MAX_PIECES = 128;
const LIFETIME_TICKS = 30;
const TICK_MS = 1000;

interface Piece {
  start: number;
  end: number;
  /** The whole fragment, and where its data starts. */
  copy: Packet;
  data: number;
}

interface Partial {
  pieces: Piece[];
  /** Of data. */
  received: number;
  total: number | undefined;
  age: number;
}

function join(pieces: Piece[], buffers: Buffers): Packet | undefined {
  const [{ copy, data }] = pieces.sort((a, b) => a.start - b.start);
  const first = readHeader(copy);
  if (!first) return undefined;
  const isIpv4 = first instanceof Ipv4View;
  if (isIpv4) first.fragmentField = 0;
  else copy.setU8(first.fragmentNamedAt, copy.u8(first.fragmentAt));
  const headers = copy.frame().subarray(0, isIpv4 ? data : first.fragmentAt);
  const rest = pieces.map((piece) => piece.copy.frame().subarray(piece.data));
  const whole = buffers.join([headers, ...rest], 0, heapPacket);
  if (whole.length - IP - (isIpv4 ? 0 : IPV6_HEADER) > LARGEST_DATAGRAM) return undefined;
  finishHeader(whole);
  return readHeader(whole)?.fragmented === false ? whole : undefined;
}

export class Reassembly {
  readonly #partials = new Map<string, Partial>();
  readonly #buffers: Buffers;
  #bytes = 0;

  /** `expired` sees the first fragment of a datagram whose time ran out. */
  constructor(net: Net, buffers: Buffers, expired: (first: Packet) => void) {
    this.#buffers = buffers;
    net.every(TICK_MS, () => {
      for (const [key, partial] of this.#partials) {
        if (++partial.age <= LIFETIME_TICKS) continue;
        this.#remove(key, 'reassembly_timeout');
        const first = partial.pieces.find(({ start }) => start === 0);
        if (first) expired(first.copy);
      }
    });
  }

  /**
   * Takes a packet, and returns its whole datagram once that is complete: at once if it is no fragment.
   * Fragments join only those of the same `realm`.
   */
  add(packet: Packet, realm: number | string): Packet | undefined {
    const header = readHeader(packet);
    if (!header) return void this.#buffers.drop(packet, 'bad_fragment');
    if (!header.fragmented) return packet;

    const { fragmentOffset: start, moreFragments: more } = header;
    const data = header instanceof Ipv4View ? header.payload : header.fragmentAt + FragmentField.end;
    const addresses = Buffer.concat(addressesOf(packet)).toString('hex');
    const key = [realm, addresses, header.id, header.version === 4 ? header.protocol : ''].join();
    const copy = this.#buffers.join([packet.frame()], 0, heapPacket);
    const piece = { start, end: start + packet.length - data, copy, data };
    this.#buffers.release(packet);

    const partial = this.#partials.get(key) ?? { pieces: [], received: 0, total: undefined, age: 0 };
    const { pieces } = partial;
    if (pieces.some((other) => other.start === start && other.end === piece.end)) {
      return void this.#buffers.dropped.bad_fragment.value++;
    }
    const overlaps = pieces.some((other) => other.start < piece.end && start < other.end);
    const uneven = piece.end <= start || (more && piece.end % 8 !== 0);
    const secondEnd = !more && partial.total !== undefined;
    if (!more) partial.total = piece.end;
    pieces.push(piece);
    partial.received += piece.end - start;
    this.#bytes += copy.length;
    this.#partials.set(key, partial);

    const pastEnd = pieces.some(({ end }) => end > (partial.total ?? LARGEST_DATAGRAM));
    if (overlaps || uneven || secondEnd || pastEnd || pieces.length > MAX_PIECES) {
      return void this.#remove(key, 'bad_fragment');
    }
    if (partial.received === partial.total) {
      const whole = join(pieces, this.#buffers);
      this.#remove(key, whole ? undefined : 'bad_fragment');
      return whole;
    }
    for (const oldest of this.#partials.keys()) {
      if (this.#partials.size <= MAX_DATAGRAMS && this.#bytes <= MAX_BYTES) break;
      this.#remove(oldest, 'reassembly_full');
    }
    return undefined;
  }

  #remove(key: string, reason: Drop | undefined): void {
    const { pieces } = this.#partials.get(key) as Partial;
    this.#partials.delete(key);
    for (const { copy } of pieces) this.#bytes -= copy.length;
    if (reason) this.#buffers.dropped[reason].value += pieces.length;
  }
}
