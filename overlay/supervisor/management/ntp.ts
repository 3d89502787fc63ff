/** Keeps the clock by SNTP (RFC 4330). Nothing that is trusted or timed depends on that clock. */
import { randomBytes } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { backOff } from '../../../apps/lib/back-off.ts';
import { messageOf } from '../../../apps/lib/files.ts';
import { endpointOf } from '../../formats/management.ts';
import type { EventLog } from '../../services/events.ts';
import { askByUdp } from './udp.ts';

const NTP_PORT = 123;
const PACKET_SIZE = 48;
const AT = { flags: 0, stratum: 1, originate: 24, receive: 32, transmit: 40 };
const [VERSION, CLIENT, SERVER, UNSYNCHRONISED, LAST_STRATUM] = [4, 3, 4, 3, 15];
const SECONDS_FROM_1900_TO_1970 = 2_208_988_800;
const WAIT_MS = 3000;
/** RFC 4330, section 10, allows no poll within 15 s of the last. */
const POLL_MS = { retry: 16_000, usual: 1_024_000 };
/** A smaller error is slewed away within one poll, at the usual 0.5 ms a second. */
const STEP_ABOVE_MS = 500;
const QUIET_FAILURES = 2;

export interface ClockOptions {
  servers: string[];
  log: EventLog;
  signal: AbortSignal;
  move(how: 'step' | 'slew', milliseconds: number): Promise<void>;
}

/** Milliseconds since 1970. Seconds without their top bit lie after 2036 (RFC 4330, section 3). */
function timeAt(packet: Buffer, at: number): number {
  const seconds = packet.readUInt32BE(at);
  const era = seconds < 2 ** 31 ? 2 ** 32 : 0;
  return 1000 * (seconds + era - SECONDS_FROM_1900_TO_1970 + packet.readUInt32BE(at + 4) / 2 ** 32);
}

/** The server's time half way through its work. Undefined unless it answers `cookie` and knows the time. */
export function serverTime(packet: Buffer, cookie: Buffer): number | undefined {
  const [flags, stratum] = [packet[AT.flags], packet[AT.stratum]];
  const usable =
    packet.length >= PACKET_SIZE &&
    packet.subarray(AT.originate, AT.receive).equals(cookie) &&
    (flags & 7) === SERVER &&
    flags >> 6 !== UNSYNCHRONISED &&
    stratum >= 1 &&
    stratum <= LAST_STRATUM &&
    packet.readUInt32BE(AT.transmit) !== 0;
  return usable ? (timeAt(packet, AT.receive) + timeAt(packet, AT.transmit)) / 2 : undefined;
}

/** How far the clock is behind the server's, in milliseconds. */
async function offsetFrom(server: string): Promise<number | undefined> {
  // The server echoes the time of sending, so random bytes in its place tie the answer to the question.
  const cookie = randomBytes(8);
  const packet = Buffer.alloc(PACKET_SIZE);
  packet[AT.flags] = (VERSION << 3) | CLIENT;
  packet.set(cookie, AT.transmit);
  let sent = 0;
  const question = (): Buffer => {
    sent = Date.now();
    return packet;
  };
  const route = { ...endpointOf(server, NTP_PORT), wait: WAIT_MS };
  const time = await askByUdp(route, question, (answer) => serverTime(answer, cookie)).catch(() => undefined);
  return time && Math.round(time - (sent + Date.now()) / 2);
}

async function synchronise({ servers, log, move, signal }: ClockOptions): Promise<void> {
  for (const server of servers) {
    const offset = await offsetFrom(server);
    if (signal.aborted) return;
    if (offset === undefined) continue;
    const steps = Math.abs(offset) > STEP_ABOVE_MS;
    await move(steps ? 'step' : 'slew', offset);
    if (steps) log.add('clock', `the clock was stepped by ${offset / 1000} s`);
    return log.solved('clock', 'a time server answers again');
  }
  throw new Error('no time server answers');
}

/** Runs until `signal` is aborted. */
export async function keepTime(options: ClockOptions): Promise<void> {
  const { log, signal } = options;
  for (let failures = 0; !signal.aborted; ) {
    try {
      await synchronise(options);
      failures = 0;
    } catch (error) {
      if (++failures > QUIET_FAILURES) log.problem('clock', `the clock is not kept: ${messageOf(error)}`);
    }
    const pause = failures > 0 ? backOff(POLL_MS.retry, failures - 1, POLL_MS.usual) : POLL_MS.usual;
    await sleep(pause * (1 + Math.random() / 8), undefined, { signal }).catch(() => {});
  }
}
