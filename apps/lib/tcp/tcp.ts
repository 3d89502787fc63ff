import { MILLISECOND } from '../alarm.ts';
import type { Counter, Net } from '../api.ts';
import { TCP_HEADER, TcpField } from '../headers/transport.ts';
import { versionOf } from '../headers/version.ts';
import { Protocol } from '../headers/view.ts';
import { namedCounters } from '../ip/buffers.ts';
import { type Datagram, type IcmpReport, payloadChecksum } from '../ip/datagram.ts';
import type { Ip } from '../ip/ip.ts';
import { ephemeralPort, type Peer, portsOf } from '../ports.ts';
import { TokenBucket } from '../qos/bucket.ts';
import { type CongestionControl, Reno } from './congestion.ts';
import { Connection } from './connection.ts';
import type { ConnectionHandlers, State } from './path.ts';
import { ACK, headerOf, parseSegment, RST, resetFor, type Segment, SYN, TCP_CHECKSUM } from './segment.ts';

export interface TcpOptions {
  /** How many may be open at once, accepted and made together. */
  connections?: number;
  /** How many may be half open or in TIME-WAIT. Past that, the oldest is forgotten. */
  backlog?: number;
  /** Bytes for each direction of a connection, which is also the largest window. */
  buffer?: number;
  /** Milliseconds without progress after which a connection is reset. */
  idleTimeout?: number;
  congestion?(mss: number): CongestionControl;
}

/** Called when the handshake is done. Set `connection.handlers` before returning. */
export type Accept = (connection: Connection, peer: Peer) => void;

interface Ends extends Peer {
  local: Uint8Array;
  localPort: number;
}

const DEFAULTS: Required<TcpOptions> = {
  connections: 128,
  backlog: 1024,
  buffer: 128 * 1024,
  idleTimeout: 120_000,
  congestion: (mss) => new Reno(mss),
};

const RESETS = { perSecond: 1000, burst: 100 };

/** Each has the counter `tcp_<name>`. */
const COUNTS = [
  'accepted',
  'retransmissions',
  'drop_malformed',
  'drop_no_connection',
  'drop_unacceptable',
  'drop_table_full',
  'drop_backlog',
] as const;

function keyOf({ address, port, local, localPort }: Ends): string {
  return String.fromCharCode(port, localPort, ...address, ...local);
}

/** The TCP of one `Ip`: its listeners and its table of connections. */
export class Tcp {
  readonly #net: Net;
  readonly #ip: Ip;
  readonly #options: Required<TcpOptions>;
  readonly #counts: Record<(typeof COUNTS)[number], Counter>;
  readonly #listeners = new Map<number, Accept>();
  readonly #table = new Map<string, Connection>();
  /** Those in the table that are half open or in TIME-WAIT, oldest first. They hold no data. */
  readonly #backlog = new Set<Connection>();
  readonly #resets = new TokenBucket(RESETS.perSecond, RESETS.burst);

  constructor(net: Net, ip: Ip, options: TcpOptions = {}) {
    this.#net = net;
    this.#ip = ip;
    this.#options = { ...DEFAULTS, ...options };
    this.#counts = namedCounters(net, 'tcp_', COUNTS);
    ip.register(Protocol.tcp, {
      receive: (datagram) => this.#receive(datagram),
      error: (report) => this.#hearError(report),
    });
  }

  /** The connections that count against the limit. */
  get open(): number {
    return this.#table.size - this.#backlog.size;
  }

  /** Listens on every address of the appliance. */
  listen(port: number, accept: Accept): void {
    if (this.#listeners.has(port)) throw new RangeError(`TCP port ${port} has a listener already.`);
    this.#listeners.set(port, accept);
  }

  /** Undefined, and no handler is called, when there is no route or the table is full. */
  connect(peer: Peer, handlers: ConnectionHandlers = {}): Connection | undefined {
    const local = peer.local ?? peer.link?.addressFor(peer.address) ?? this.#ip.sourceFor(peer.address);
    if (!local || !this.#hasRoom()) return undefined;
    const localPort = ephemeralPort((port) => !this.#table.has(keyOf({ ...peer, local, localPort: port })));
    if (localPort === undefined) return undefined;
    return Object.assign(this.#add({ ...peer, local, localPort }), { handlers });
  }

  /** Resets every connection, so that no peer is left waiting. */
  abortAll(): void {
    for (const connection of [...this.#table.values()]) connection.abort();
  }

  #hasRoom(): boolean {
    const room = this.open < this.#options.connections;
    if (!room) this.#counts.drop_table_full.value++;
    return room;
  }

  #receive(datagram: Datagram): void {
    const { source, destination, payload, link, broadcast } = datagram;
    const segment = !broadcast && payloadChecksum(datagram, payload) === 0 && parseSegment(payload);
    if (!segment) return void this.#counts.drop_malformed.value++;
    const [port, localPort] = portsOf(payload);
    const ends = { address: source, port, local: destination, localPort, link };
    const connection = this.#table.get(keyOf(ends));
    const accept = (segment.flags & (SYN | ACK | RST)) === SYN && this.#listeners.get(localPort);
    if (accept && (!connection || connection.yieldsTo(segment))) {
      connection?.abort();
      this.#answer(ends, segment, accept);
    } else if (connection) connection.receive(segment);
    else {
      this.#counts.drop_no_connection.value++;
      if (!(segment.flags & RST) && this.#resets.take(1, this.#net.now)) this.#send(ends, resetFor(segment));
    }
  }

  /** With the table full there is no answer, so that the peer tries again. */
  #answer(borrowed: Ends, syn: Segment, accept: Accept): void {
    if (!this.#hasRoom()) return;
    const ends = { ...borrowed, address: Buffer.from(borrowed.address), local: Buffer.from(borrowed.local) };
    const connection = this.#add(ends, syn);
    this.#shelve(connection);
    connection.handlers.open = () => {
      if (!this.#hasRoom()) return connection.abort();
      this.#backlog.delete(connection);
      this.#counts.accepted.value++;
      accept(connection, ends);
    };
  }

  #add(ends: Ends, syn?: Segment): Connection {
    const { buffer, idleTimeout, congestion } = this.#options;
    const key = keyOf(ends);
    const path = {
      clock: this.#net,
      buffer,
      idleTimeout: idleTimeout * MILLISECOND,
      congestion,
      counters: {
        retransmissions: this.#counts.retransmissions,
        unacceptable: this.#counts.drop_unacceptable,
      },
      mss: (): number => this.#ip.pathMtu(ends.address) - versionOf(ends.address).headerSize - TCP_HEADER,
      send: (segment: Segment): void => this.#send(ends, segment),
      changed: (state: State): void => {
        if (state === 'time-wait') this.#shelve(connection);
        if (state !== 'closed') return;
        this.#table.delete(key);
        this.#backlog.delete(connection);
      },
    };
    const connection = new Connection(path, syn);
    this.#table.set(key, connection);
    return connection;
  }

  #shelve(connection: Connection): void {
    if (this.#backlog.add(connection).size <= this.#options.backlog) return;
    const [oldest] = this.#backlog;
    this.#counts.drop_backlog.value++;
    oldest.abort();
  }

  #send({ address, port, local, localPort, link }: Ends, segment: Segment): void {
    const pseudoHeader = { source: local, destination: address, protocol: Protocol.tcp, link };
    const parts = [headerOf(segment, localPort, port), segment.data];
    this.#ip.send(pseudoHeader, parts, { checksumAt: TCP_CHECKSUM, dontFragment: true });
  }

  #hearError({ source, destination, payload, kind }: IcmpReport): void {
    const [localPort, port] = portsOf(payload);
    const connection = this.#table.get(keyOf({ address: destination, port, local: source, localPort }));
    if (kind !== 'other') connection?.hearError(payload.readUInt32BE(TcpField.sequence), kind);
  }
}
