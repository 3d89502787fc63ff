import { SCTP } from '../../lib/classify/datagram.ts';
import { Protocol } from '../../lib/index.ts';
import type { Settings } from '../settings.ts';

/** Services that every table has. docs/applications/netcounter.md says what falls under each. */
export const BUILT_IN = { other: 0, 'non-ip': 1, malformed: 2, fragment: 3, overflow: 4 } as const;

const PORTS = 65536;
const TRANSPORTS: Record<string, number> = { tcp: Protocol.tcp, udp: Protocol.udp, sctp: SCTP };

interface Range {
  service: number;
  /** "ip" for protocol numbers, a transport's name, or undefined for every transport. */
  kind: string | undefined;
  low: number;
  high: number;
}

function parseRange(text: string, service: number): Range {
  const [, kind, first, last = first] = /^(?:(\w+)\/)?(\d+)(?:-(\d+))?$/.exec(text) ?? [];
  const [low, high] = [Number(first), Number(last)].sort((a, b) => a - b);
  return { service, kind, low, high };
}

/** Where a transport's ports begin in the table. */
function tableOf(protocol: number): number {
  if (protocol === Protocol.tcp) return 0;
  return protocol === Protocol.udp ? PORTS : 2 * PORTS;
}

/** Names the service of a protocol and a pair of ports. */
export class Services {
  readonly names: string[] = Object.keys(BUILT_IN);
  private readonly byPort = new Uint8Array(3 * PORTS);
  private readonly byProtocol = new Uint8Array(256);

  constructor(table: Settings['services']) {
    const ranges = Object.entries(table).flatMap(([name, entries]) => {
      if (!this.names.includes(name)) this.names.push(name);
      return entries.map((entry) => parseRange(String(entry), this.names.indexOf(name)));
    });
    // What is filled in last wins: the narrower range, and of equal ones the first listed.
    ranges.reverse().sort((a, b) => b.high - b.low - (a.high - a.low));
    for (const { service, kind, low, high } of ranges) {
      if (kind === 'ip') this.byProtocol[low] = service;
      for (const [name, protocol] of Object.entries(TRANSPORTS)) {
        const base = tableOf(protocol);
        if ((kind ?? name) === name) this.byPort.fill(service, base + low, base + high + 1);
      }
    }
  }

  ofProtocol(protocol: number): number {
    return this.byProtocol[protocol];
  }

  /** The port `first` decides if it names a service, then `second`, then the protocol. */
  ofPorts(protocol: number, first: number, second: number): number {
    const base = tableOf(protocol);
    return this.byPort[base + first] || this.byPort[base + second] || this.byProtocol[protocol];
  }
}
