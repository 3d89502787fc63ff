/** UDP end points on tapped ports (RFC 768). docs/applications/host.md is the guide. */

import type { Counter, Net } from '../api.ts';
import { UDP_HEADER, UdpField } from '../headers/transport.ts';
import { IPV4, versionOf } from '../headers/version.ts';
import { Protocol } from '../headers/view.ts';
import { namedCounters } from '../ip/buffers.ts';
import { type Datagram, type IcmpReport, LARGEST_DATAGRAM, payloadChecksum } from '../ip/datagram.ts';
import type { Ip } from '../ip/ip.ts';
import { ephemeralPort, type Peer, portsOf } from '../ports.ts';

export type { Peer };

export interface UdpHandlers {
  /** `data` and `from` last until this returns. `from.local` is undefined after a broadcast or multicast. */
  message(data: Buffer, from: Peer): void;
  /** ICMP's word on something that this socket sent. */
  error?(kind: IcmpReport['kind'], to: Peer): void;
}

export interface UdpSocket {
  readonly port: number;
  /** Sends a copy, in fragments if need be. False when it was dropped, which is counted. */
  send(data: Uint8Array, to: Peer): boolean;
  close(): void;
}

/** Without any bytes that follow it. Undefined when its length or checksum is wrong. */
function soundPart(datagram: Datagram): Buffer | undefined {
  const { payload, source } = datagram;
  const length = payload.length < UDP_HEADER ? 0 : payload.readUInt16BE(UdpField.length);
  if (length < UDP_HEADER || length > payload.length) return undefined;
  const part = payload.subarray(0, length);
  // Only IPv4 may go without a checksum (RFC 8200 section 8.1).
  const sound =
    part.readUInt16BE(UdpField.checksum) === 0
      ? versionOf(source) === IPV4
      : payloadChecksum(datagram, part) === 0;
  return sound ? part : undefined;
}

export class Udp {
  readonly #ip: Ip;
  readonly #bound = new Map<number, UdpHandlers>();
  readonly #dropped: Record<'malformed' | 'unsendable', Counter>;

  constructor(net: Net, ip: Ip) {
    this.#ip = ip;
    this.#dropped = namedCounters(net, 'udp_drop_', ['malformed', 'unsendable']);
    ip.register(Protocol.udp, {
      receive: (datagram) => this.#receive(datagram),
      error: ({ destination, payload, kind }) => {
        const [localPort, port] = portsOf(payload);
        this.#bound.get(localPort)?.error?.(kind, { address: destination, port });
      },
    });
  }

  /** Binds a port on every address of the appliance. Port 0 stands for any free one. */
  bind(wanted: number, handlers: UdpHandlers): UdpSocket {
    const bound = this.#bound;
    const port = wanted || ephemeralPort((candidate) => !bound.has(candidate));
    if (port === undefined || bound.has(port)) throw new RangeError(`UDP port ${wanted} is not free.`);
    bound.set(port, handlers);
    return {
      port,
      send: (data, to) => this.#send(port, data, to),
      close: () => void (bound.get(port) === handlers && bound.delete(port)),
    };
  }

  #receive(datagram: Datagram): boolean {
    const { source, destination, link, broadcast } = datagram;
    const part = soundPart(datagram);
    if (!part) {
      this.#dropped.malformed.value++;
      return true;
    }
    const [port, localPort] = portsOf(part);
    const handlers = this.#bound.get(localPort);
    const from = { address: source, port, local: broadcast ? undefined : destination, link };
    handlers?.message(part.subarray(UDP_HEADER), from);
    return handlers !== undefined;
  }

  #send(port: number, data: Uint8Array, to: Peer): boolean {
    const { address, link } = to;
    const source = to.local ?? link?.addressFor(address) ?? this.#ip.sourceFor(address);
    const length = UDP_HEADER + data.length;
    if (!source || length > LARGEST_DATAGRAM) {
      this.#dropped.unsendable.value++;
      return false;
    }
    const header = Uint8Array.of(port >> 8, port, to.port >> 8, to.port, length >> 8, length, 0, 0);
    const pseudoHeader = { source, destination: address, protocol: Protocol.udp, link };
    return this.#ip.send(pseudoHeader, [header, data], { checksumAt: UdpField.checksum });
  }
}
