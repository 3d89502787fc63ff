import { createSocket, type Socket } from 'node:dgram';
import { isIPv6 } from 'node:net';
import { type Datagram, SOURCE } from '../../lib/classify/datagram.ts';
import { type Prefix, parsePrefix, prefixOf } from '../../lib/classify/prefixes.ts';
import { type Net, type Packet, UDP_HEADER } from '../../lib/index.ts';
import type { RadiusSettings, Settings } from '../settings.ts';
import { senderSecrets } from '../validate.ts';
import { Accounting } from './accounting.ts';
import { ACCOUNTING_REQUEST, decodeRequest, encodeResponse } from './packet.ts';
import type { Sessions } from './sessions.ts';

/** Requests that may wait for their answer. Senders repeat those that get none. */
const MAX_UNANSWERED = 4096;

/** Takes accounting requests off the link and as a server, and applies those that are authentic. */
export class Feed {
  /** The UDP port to read off the link, or a number that no port has. */
  readonly tappedPort: number;
  onOverheard: (request: Buffer, source: Prefix) => void = (request, source) => this.take(request, source);
  private readonly net: Net;
  private readonly settings: RadiusSettings;
  private readonly secrets: Map<Prefix, string>;
  private readonly accounting: Accounting;
  private readonly beforeRequest: () => void;
  private socket: Socket | undefined;
  private unanswered = 0;
  private readonly complaints = new Set<string>();

  /** `beforeRequest` is the last moment at which to count packets under the sessions as they were. */
  constructor(net: Net, all: Settings, sessions: Sessions, beforeRequest: () => void) {
    const settings = all.radius;
    this.net = net;
    this.settings = settings;
    this.accounting = new Accounting(sessions);
    this.beforeRequest = beforeRequest;
    this.secrets = senderSecrets(all);
    // With no secret a replay still looks, to say why it knows no users.
    this.tappedPort = settings.feed !== 'server' && (this.hasSecret() || net.offline) ? settings.port : -2;
  }

  private hasSecret(): boolean {
    return this.settings.secret !== undefined || this.secrets.size > 0;
  }

  /** `datagram` is UDP to `tappedPort`. */
  overhear(packet: Packet, datagram: Datagram): void {
    const end = Math.min(datagram.end, packet.offset + packet.length);
    const start = datagram.payload + UDP_HEADER;
    if (start >= end || packet.bytes[start] !== ACCOUNTING_REQUEST) return;
    const source = Buffer.alloc(datagram.version === 4 ? 4 : 16);
    for (let at = 0; at < source.length; at += 4)
      source.writeInt32BE(datagram.addresses[SOURCE + at / 4], at);
    this.onOverheard(packet.bytes.subarray(start, end), prefixOf(source));
  }

  /** Starts the server. It answers once `saved` resolves, so an answered request outlives a power cut. */
  listen(saved: () => Promise<unknown>): void {
    const { feed, port, listen = '0.0.0.0' } = this.settings;
    if (feed === 'link' || !this.hasSecret()) return;
    const socket = createSocket(isIPv6(listen) ? 'udp6' : 'udp4');
    socket.on('error', (error) => this.warn(`the RADIUS server on port ${port} failed: ${error.message}`));
    socket.on('message', async (message, sender) => {
      if (this.unanswered >= MAX_UNANSWERED) return;
      const secret = this.take(message, parsePrefix(sender.address.replace(/^::ffff:(?=.*\.)|%.*/g, '')));
      if (secret === undefined || sender.port === 0) return;
      this.unanswered++;
      await saved();
      this.unanswered--;
      this.socket?.send(encodeResponse(message, secret), sender.port, sender.address);
    });
    socket.bind(port, listen);
    this.socket = socket;
  }

  close(): void {
    this.socket?.close();
    this.socket = undefined;
  }

  /** Returns the secret when the request is authentic. */
  take(message: Buffer, source: Prefix): string | undefined {
    const secret = this.secrets.get(source) ?? this.settings.secret;
    const request = secret === undefined ? 'unauthentic' : decodeRequest(message, secret);
    this.beforeRequest();
    const outcome = typeof request === 'string' ? request : this.accounting.handle(request, source);
    this.net.counter(`radius_${outcome}`).value++;
    if (outcome === 'unauthentic') {
      this.warn('ignoring RADIUS accounting whose authenticator does not match: check radius.secret');
    }
    return request === 'malformed' || request === 'unauthentic' ? undefined : secret;
  }

  private warn(message: string): void {
    if (!this.complaints.has(message)) this.net.log(message);
    this.complaints.add(message);
  }
}
