/** The TCP header and its options: RFC 9293 section 3.1, RFC 7323 and RFC 2018. */
import { NO_OPERATION, optionsIn } from '../headers/options.ts';
import { TCP_HEADER, TcpField, TcpFlag } from '../headers/transport.ts';

export const { fin: FIN, syn: SYN, rst: RST, psh: PSH, ack: ACK } = TcpFlag;

export const TCP_CHECKSUM = TcpField.checksum;

const OPTION = { mss: 2, scale: 3, sackPermitted: 4, sack: 5 };
const MAX_SCALE = 14;
const SACK_BLOCK_SIZE = 8;

export const NO_DATA = Buffer.alloc(0);

/** From `start` up to, but without, `end`. */
export interface Range {
  start: number;
  end: number;
}

export interface Segment {
  sequence: number;
  acknowledgment: number;
  flags: number;
  window: number;
  data: Buffer;
  mss?: number;
  scale?: number;
  sackPermitted?: boolean;
  sacks?: Range[];
}

/** The sequence numbers that a segment takes up. */
export function spanOf({ data, flags }: Segment): number {
  return data.length + (flags & SYN ? 1 : 0) + (flags & FIN ? 1 : 0);
}

/**
 * Sequence numbers wrap; positions in a stream do not. This is the position closest to `near` that
 * has the number `sequence`, in a stream whose SYN, at position 0, had the number `initial`.
 */
export function positionOf(sequence: number, initial: number, near: number): number {
  return near + ((sequence - initial - near) | 0);
}

function readOption(segment: Segment, kind: number, value: Buffer): void {
  if (kind === OPTION.mss && value.length === 2) segment.mss = value.readUInt16BE(0);
  else if (kind === OPTION.scale && value.length === 1) segment.scale = Math.min(value[0], MAX_SCALE);
  else if (kind === OPTION.sackPermitted) segment.sackPermitted = true;
  else if (kind === OPTION.sack) {
    segment.sacks = [];
    for (let at = 0; at + SACK_BLOCK_SIZE <= value.length; at += SACK_BLOCK_SIZE) {
      segment.sacks.push({ start: value.readUInt32BE(at), end: value.readUInt32BE(at + 4) });
    }
  }
}

/** Undefined when the header is malformed. `data` shares the memory of `bytes`. */
export function parseSegment(bytes: Buffer): Segment | undefined {
  const headerSize = (bytes[TcpField.dataOffset] >> 4) * 4;
  if (headerSize < TCP_HEADER || headerSize > bytes.length) return undefined;
  const segment: Segment = {
    sequence: bytes.readUInt32BE(TcpField.sequence),
    acknowledgment: bytes.readUInt32BE(TcpField.acknowledgment),
    flags: bytes[TcpField.flags],
    window: bytes.readUInt16BE(TcpField.window),
    data: bytes.subarray(headerSize),
  };
  for (const option of headerSize > TCP_HEADER ? optionsIn(bytes.subarray(TCP_HEADER, headerSize)) : []) {
    if (option[1] !== option.length) return undefined;
    readOption(segment, option[0], option.subarray(2));
  }
  return segment;
}

function optionsOf({ mss, scale, sackPermitted, sacks = [] }: Segment): number[] {
  const options: number[] = [];
  if (mss !== undefined) options.push(OPTION.mss, 4, mss >> 8, mss);
  if (scale !== undefined) options.push(NO_OPERATION, OPTION.scale, 3, scale);
  if (sackPermitted) options.push(NO_OPERATION, NO_OPERATION, OPTION.sackPermitted, 2);
  if (sacks.length > 0) {
    options.push(NO_OPERATION, NO_OPERATION, OPTION.sack, 2 + sacks.length * SACK_BLOCK_SIZE);
  }
  for (const edge of sacks.flatMap(({ start, end }) => [start, end])) {
    options.push(edge >>> 24, edge >>> 16, edge >>> 8, edge);
  }
  return options;
}

/** The header that goes in front of `segment.data`, with a checksum of zero. */
export function headerOf(segment: Segment, sourcePort: number, destinationPort: number): Buffer {
  const options = optionsOf(segment);
  const header = Buffer.allocUnsafe(TCP_HEADER + options.length).fill(0);
  header.writeUInt16BE(sourcePort, TcpField.sourcePort);
  header.writeUInt16BE(destinationPort, TcpField.destinationPort);
  header.writeUInt32BE(segment.sequence >>> 0, TcpField.sequence);
  header.writeUInt32BE(segment.acknowledgment >>> 0, TcpField.acknowledgment);
  header[TcpField.dataOffset] = (header.length / 4) << 4;
  header[TcpField.flags] = segment.flags;
  header.writeUInt16BE(segment.window, TcpField.window);
  header.set(options, TCP_HEADER);
  return header;
}

/** The answer to a segment for which there is no connection (RFC 9293 section 3.10.7.1). */
export function resetFor(segment: Segment): Segment {
  const reset = { sequence: 0, acknowledgment: 0, flags: RST, window: 0, data: NO_DATA };
  if (segment.flags & ACK) return { ...reset, sequence: segment.acknowledgment };
  return { ...reset, flags: RST | ACK, acknowledgment: segment.sequence + spanOf(segment) };
}
