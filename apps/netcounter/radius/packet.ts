/** RADIUS accounting packets (RFC 2866) and Status-Server (RFC 5997). */
import { createHash, createHmac, timingSafeEqual } from 'node:crypto';
import { crc32 } from 'node:zlib';
import { type Assignment, assignmentsIn } from './addresses.ts';
import { ATTRIBUTE, Attributes } from './attributes.ts';

export const ACCOUNTING_REQUEST = 4;
const ACCOUNTING_RESPONSE = 5;
const STATUS_SERVER = 12;
const AUTHENTICATOR_AT = 4;
const HEADER = 20;
const MAX_LENGTH = 4096;
const ZEROS = Buffer.alloc(HEADER - AUTHENTICATOR_AT);

const STATUS: Record<number, Status> = { 1: 'start', 2: 'stop', 3: 'interim', 7: 'on', 8: 'off' };
export type Status = 'start' | 'stop' | 'interim' | 'on' | 'off';

/** Ten years. A server whose clock was set meanwhile sends the time since 1970 as a delay or a session time. */
const LONGEST_SECONDS = 315_360_000;
/** In hexadecimal, the unspecified and loopback addresses, which any number of servers give as their own. */
const NO_ADDRESS = /^(0{8}|7f.{6}|0{31}[01])$/;

export interface Request {
  /** Undefined for the kinds that say nothing about addresses, such as tunnel events. */
  status: Status | undefined;
  /** These four may be empty. The access server's address is in hexadecimal. */
  user: string;
  sessionId: string;
  nasAddress: string;
  nasName: string;
  /** Checksums of Calling-Station-Id, and of NAS-Port-Id or NAS-Port. 0 for none. */
  station: number;
  port: number;
  assignments: Assignment[];
  /** Seconds for which the sender has been trying to deliver this. */
  delay?: number;
  /** Seconds for which the session had lasted. */
  age?: number;
  /** The event's time in seconds on the access server's own clock, or 0. */
  stamp: number;
  /** The same in each unchanged retransmission. */
  authenticator: string;
}

export type Fault = 'malformed' | 'unauthentic';

function authenticatorOf(packet: Buffer, inItsPlace: Buffer, secret: string): Buffer {
  const hash = createHash('md5').update(packet.subarray(0, AUTHENTICATOR_AT)).update(inItsPlace);
  return hash.update(packet.subarray(HEADER)).update(secret).digest();
}

/** The packet without its padding, when it is whole. */
function trimmed(datagram: Buffer): Buffer | undefined {
  const length = datagram.length < HEADER ? 0 : datagram.readUInt16BE(2);
  const whole = length >= HEADER && length <= Math.min(MAX_LENGTH, datagram.length);
  return whole ? datagram.subarray(0, length) : undefined;
}

/** RFC 3579, section 3.2. */
function checkStatusServer(packet: Buffer, secret: string): 'status' | Fault {
  const copy = Buffer.from(packet);
  const field = Attributes.parse(copy.subarray(HEADER))?.first(ATTRIBUTE.messageAuthenticator);
  if (field?.length !== ZEROS.length) return 'malformed';
  const given = Buffer.from(field);
  field.fill(0);
  return timingSafeEqual(given, createHmac('md5', secret).update(copy).digest()) ? 'status' : 'unauthentic';
}

/** Small enough for V8 to keep without an allocation, and blind to how a MAC address is punctuated. */
function checksumOf(text: string): number {
  return text ? (crc32(text.toLowerCase().replace(/[-:.]/g, '')) >>> 2) + 1 : 0;
}

function requestOf(attributes: Attributes, authenticator: Buffer): Request {
  const seconds = (type: number): number | undefined => {
    const value = attributes.integer(type);
    return value !== undefined && value < LONGEST_SECONDS ? value : undefined;
  };
  const nasAddress = attributes.first(ATTRIBUTE.nasAddress) ?? attributes.first(ATTRIBUTE.nasIpv6Address);
  const port = attributes.text(ATTRIBUTE.nasPortId) || String(attributes.integer(ATTRIBUTE.nasPort) ?? '');
  return {
    status: STATUS[attributes.integer(ATTRIBUTE.statusType) ?? 0],
    user: attributes.text(ATTRIBUTE.userName),
    sessionId: attributes.text(ATTRIBUTE.sessionId),
    nasAddress: nasAddress?.toString('hex').replace(NO_ADDRESS, '') ?? '',
    nasName: attributes.text(ATTRIBUTE.nasIdentifier),
    station: checksumOf(attributes.text(ATTRIBUTE.callingStationId)),
    port: checksumOf(port),
    assignments: assignmentsIn(attributes),
    delay: seconds(ATTRIBUTE.delayTime),
    // Some servers never fill it in.
    age: seconds(ATTRIBUTE.sessionTime) || undefined,
    stamp: attributes.integer(ATTRIBUTE.eventTimestamp) ?? 0,
    authenticator: authenticator.toString('latin1'),
  };
}

/** "status" is an authentic Status-Server. Nothing in a request is read before its authenticator is checked. */
export function decodeRequest(datagram: Buffer, secret: string): Request | 'status' | Fault {
  const packet = trimmed(datagram);
  if (packet?.[0] === STATUS_SERVER) return checkStatusServer(packet, secret);
  if (packet?.[0] !== ACCOUNTING_REQUEST) return 'malformed';
  const authenticator = packet.subarray(AUTHENTICATOR_AT, HEADER);
  if (!timingSafeEqual(authenticator, authenticatorOf(packet, ZEROS, secret))) return 'unauthentic';
  const attributes = Attributes.parse(packet.subarray(HEADER));
  return attributes ? requestOf(attributes, authenticator) : 'malformed';
}

/** The answer to a packet that `decodeRequest` took. Proxies need their Proxy-State back (RFC 2865). */
export function encodeResponse(datagram: Buffer, secret: string): Buffer {
  const request = trimmed(datagram) as Buffer;
  const states = (Attributes.parse(request.subarray(HEADER)) as Attributes)
    .all(ATTRIBUTE.proxyState)
    .flatMap((value) => [Buffer.of(ATTRIBUTE.proxyState, value.length + 2), value]);
  const response = Buffer.concat([Buffer.of(ACCOUNTING_RESPONSE, request[1], 0, 0), ZEROS, ...states]);
  response.writeUInt16BE(response.length, 2);
  const authenticator = authenticatorOf(response, request.subarray(AUTHENTICATOR_AT, HEADER), secret);
  authenticator.copy(response, AUTHENTICATOR_AT);
  return response;
}
