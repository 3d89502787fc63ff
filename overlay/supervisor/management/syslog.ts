/** Sends the log to a collector as RFC 5424 messages: all of it by TLS (RFC 5425), or the events alone by UDP. */
import { once } from 'node:events';
import { isIP } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { backOff } from '../../../apps/lib/back-off.ts';
import type { Syslog } from '../../../boards/board.ts';
import { endpointOf } from '../../formats/management.ts';
import type { LogLine } from '../../formats/requests.ts';
import { causeOf, type EventLog } from '../../services/events.ts';
import { NO_AUTHORITIES } from '../../services/identity.ts';
import { openUdp } from './udp.ts';

const [UDP_PORT, TLS_PORT] = [514, 6514];
const DAEMON_FACILITY = 3;
const [ERROR, WARNING, NOTICE, INFORMATIONAL] = [3, 4, 5, 6];
const SEVERITIES: Record<string, number> = { failure: ERROR, stderr: WARNING, stdout: INFORMATIONAL };
const RETRY_MS = { first: 1000, longest: 60_000 };
const SILENCE_LIMIT_MS = 30_000;

export interface SyslogOptions extends Syslog {
  hostName: string;
  log: EventLog;
  signal: AbortSignal;
}

interface Connection extends Disposable {
  send(line: LogLine, message: Buffer): Promise<void>;
}

function messageFor({ time, kind, message }: LogLine, hostName: string): Buffer {
  const priority = 8 * DAEMON_FACILITY + (SEVERITIES[kind] ?? NOTICE);
  return Buffer.from(`<${priority}>1 ${time} ${hostName} nettap - ${kind} - ${message}`);
}

async function connectUdp({ server }: SyslogOptions): Promise<Connection> {
  const route = endpointOf(server, UDP_PORT);
  const { socket, address } = await openUdp(route);
  return {
    async send({ kind }, message) {
      if (kind === 'stdout' || kind === 'stderr') return;
      const error = await new Promise((resolve) => socket.send(message, route.port, address, resolve));
      if (error) throw error;
    },
    [Symbol.dispose]: () => void socket.close(),
  };
}

/** The fingerprint takes the place of a chain of certificates, which would need the right time. */
async function connectTls({ server, fingerprint = '', signal }: SyslogOptions): Promise<Connection> {
  const { host, port } = endpointOf(server, TLS_PORT);
  const { connect } = process.getBuiltinModule('node:tls');
  const socket = connect({
    host,
    port,
    servername: isIP(host) ? undefined : host,
    ...NO_AUTHORITIES,
  });
  socket.on('error', () => {}).setKeepAlive(true, SILENCE_LIMIT_MS);
  try {
    await once(socket, 'secureConnect', {
      signal: AbortSignal.any([signal, AbortSignal.timeout(SILENCE_LIMIT_MS)]),
    });
    const plain = (text: string): string => text.replaceAll(':', '').toLowerCase();
    if (plain(socket.getPeerCertificate().fingerprint256 ?? '') !== plain(fingerprint))
      throw new Error("its certificate's fingerprint is another");
  } catch (error) {
    socket.destroy();
    throw error;
  }
  socket.resume();
  signal.addEventListener('abort', close);
  function close(): void {
    signal.removeEventListener('abort', close);
    socket.destroy();
  }
  return {
    async send(_line, message) {
      const framed = Buffer.concat([Buffer.from(`${message.length} `), message]);
      const error = await new Promise((resolve) => socket.write(framed, resolve));
      if (error) throw new Error('the connection broke');
    },
    [Symbol.dispose]: close,
  };
}

/** Runs until `signal` is aborted. What the ring still holds is sent once the collector is back. */
export async function forwardLog(options: SyslogOptions): Promise<void> {
  const { log, signal, hostName, fingerprint } = options;
  for (let [next, failures] = [0, 0]; !signal.aborted; failures++) {
    try {
      using connection = await (fingerprint ? connectTls : connectUdp)(options);
      while (!signal.aborted) {
        const line = log.ring.from(next);
        if (!line) await once(log.ring, 'line', { signal });
        else {
          await connection.send(line, messageFor(line, hostName));
          [next, failures] = [line.number + 1, 0];
          log.solved('syslog', 'the collector takes the log again');
        }
      }
    } catch (error) {
      if (failures > 0 && !signal.aborted)
        log.problem('syslog', `the collector takes no log: ${causeOf(error)}`);
    }
    await sleep(backOff(RETRY_MS.first, failures, RETRY_MS.longest), undefined, { signal }).catch(() => {});
  }
}
