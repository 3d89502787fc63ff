/** A DHCP client (RFC 2131, section 4.4). Its times come from the monotonic clock. */
import { spawn } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { createInterface } from 'node:readline';
import { setTimeout as sleep } from 'node:timers/promises';
import { hostOf, parseIp } from '../../../apps/lib/addresses.ts';
import { backOff } from '../../../apps/lib/back-off.ts';
import { sumBytes } from '../../../apps/lib/checksum.ts';
import {
  CLIENT_PORT,
  encodeRequest,
  type Lease,
  parseAnswer,
  type Request,
  SERVER_PORT,
  TYPE,
} from './dhcp-message.ts';
import { askByUdp } from './udp.ts';

const WAIT_MS = { first: 2000, longest: 32_000 };
/** A port that has just come up may take a few tries to get its carrier. */
const QUIET_TRIES = 4;
const SHORTEST_RENEWAL_PAUSE_MS = 60_000;
/** Even an endless lease is renewed after this. */
const LONGEST_PAUSE_MS = 7 * 24 * 3600_000;

export interface LeaseOptions {
  /** Of the interface. */
  name: string;
  /** The program that sends frames. */
  setup: string;
  /** In hexadecimal. */
  mac: string;
  hostName: string;
  signal: AbortSignal;
  /** Called for each lease and each renewal, and with nothing when the lease has ended. */
  leased(lease?: Lease): Promise<void>;
  complain(why: string): void;
}

type Answer = ReturnType<typeof parseAnswer>;

/** To everyone, in Ethernet, IPv4 and UDP. UDP's checksum is optional and left out. */
function frameOf(request: Request): Buffer {
  const payload = encodeRequest(request);
  const [ipv4, version4, timeToLive, udpProtocol] = [[0x08, 0x00], 0x45, 64, 17];
  const pair = (value: number): number[] => [value >> 8, value & 0xff];
  const udp = [...pair(CLIENT_PORT), ...pair(SERVER_PORT), ...pair(8 + payload.length), ...pair(0)];
  const addresses = [...parseIp(request.own ?? '0.0.0.0'), ...parseIp('255.255.255.255')];
  const front = [
    version4,
    0,
    ...pair(20 + 8 + payload.length),
    ...pair(0),
    ...pair(0),
    timeToLive,
    udpProtocol,
  ];
  const { buffer, length } = Uint8Array.from([...front, ...addresses]);
  const sum = ~sumBytes({ view: new DataView(buffer), offset: 0 }, 0, length) & 0xffff;
  const ethernet = [...Buffer.alloc(6, 0xff), ...request.mac, ...ipv4];
  return Buffer.from([...ethernet, ...front, ...pair(sum), ...addresses, ...udp, ...payload]);
}

/** Takes all of `wait` when no answer comes, even if the frame could not be sent. */
async function broadcast(
  { setup, name, signal }: LeaseOptions,
  request: Request,
  wait: number,
): Promise<Answer> {
  const waited = sleep(wait, undefined, { signal }).catch(() => undefined);
  const child = spawn(setup, ['dhcp', name, frameOf(request).toString('hex')], {
    stdio: ['ignore', 'pipe', 'ignore'],
  }).on('error', () => {});
  const { promise: answered, resolve } = Promise.withResolvers<Answer>();
  createInterface({ input: child.stdout }).on('line', (line) => {
    const answer = parseAnswer(Buffer.from(line, 'hex'), request);
    if (answer) resolve(answer);
  });
  return Promise.race([answered, waited]).finally(() => child.kill());
}

function requestOf({ mac, hostName }: LeaseOptions, type: number): Request {
  return { type, xid: randomBytes(4), mac: Buffer.from(mac, 'hex'), hostName };
}

async function acquire(options: LeaseOptions): Promise<Lease> {
  for (let tries = 0; ; tries++) {
    options.signal.throwIfAborted();
    if (tries === QUIET_TRIES) options.complain('no DHCP server grants one');
    const wait = backOff(WAIT_MS.first, tries, WAIT_MS.longest) * (1 + Math.random() / 4);
    const discover = requestOf(options, TYPE.discover);
    const offered = await broadcast(options, discover, wait);
    if (typeof offered !== 'object') continue;
    const offer = { address: hostOf(offered.address), server: offered.server };
    const lease = await broadcast(options, { ...discover, type: TYPE.request, offer }, wait);
    if (typeof lease === 'object') return lease;
    await sleep(wait, undefined, options);
  }
}

/** Asks the lease's own server, and later any. Undefined when the lease has ended or is refused. */
async function renew(options: LeaseOptions, { address, server, times }: Lease): Promise<Lease | undefined> {
  const began = performance.now();
  const until = (seconds: number): number => began + 1000 * seconds - performance.now();
  const pause = (time: number): Promise<void> =>
    sleep(Math.max(0, Math.min(time, LONGEST_PAUSE_MS)), undefined, options);
  for (await pause(until(times.renew)); until(times.end) > 0; ) {
    const request = { ...requestOf(options, TYPE.request), own: hostOf(address) };
    const rebinding = until(times.rebind) <= 0;
    const route = { host: server, port: SERVER_PORT, ownPort: CLIENT_PORT, wait: WAIT_MS.first };
    const answer = rebinding
      ? await broadcast(options, request, WAIT_MS.first)
      : await askByUdp(
          route,
          () => encodeRequest(request),
          (bytes) => parseAnswer(bytes, request),
        ).catch(() => undefined);
    if (answer) return answer === 'refused' ? undefined : answer;
    const left = until(rebinding ? times.end : times.rebind);
    await pause(Math.min(left, Math.max(left / 2, SHORTEST_RENEWAL_PAUSE_MS)));
  }
  return undefined;
}

/** Runs until `signal` is aborted. */
export async function keepLease(options: LeaseOptions): Promise<void> {
  const { signal, leased } = options;
  try {
    for (let lease: Lease | undefined; ; ) {
      lease = lease ? await renew(options, lease) : await acquire(options);
      signal.throwIfAborted();
      await leased(lease);
    }
  } catch (error) {
    if (!signal.aborted) throw error;
  }
}
