import { randomInt } from 'node:crypto';
import type { Counter, Net, Packet, Port } from '../api.ts';
import { EtherType } from '../headers/ethernet.ts';
import { Ipv4View } from '../headers/ipv4.ts';
import { Ipv6Field, MIN_IPV6_MTU } from '../headers/ipv6.ts';
import { IPV4, IPV6, versionOf } from '../headers/version.ts';
import { Protocol } from '../headers/view.ts';
import { Buffers, type Drop } from './buffers.ts';
import {
  addressesOf,
  type Delivery,
  destinationOffset,
  IP,
  LARGEST_DATAGRAM,
  type ProtocolHandler,
  type PseudoHeader,
  payloadChecksum,
  readHeader,
  versionIn,
  writeHeader,
} from './datagram.ts';
import { Discovery, multicastMac } from './discovery.ts';
import { fragment, isSourceRouted } from './fragments.ts';
import { Icmp, type IcmpError } from './icmp.ts';
import { Link } from './link.ts';
import { clampMss } from './mss.ts';
import { Neighbour, Neighbours } from './neighbours.ts';
import { Reassembly } from './reassembly.ts';
import type { RouteTable } from './routes.ts';
import { isLinkLocal, isMulticast, isUnicast } from './scope.ts';
import { type IpSettings, type Plan, planIp } from './settings.ts';
import type { Stack } from './stack.ts';

/** Specialises the stack. Each method returns true when it has taken the packet. */
export interface Filter {
  /** Sees each well-formed datagram or fragment before it is routed. */
  arriving(packet: Packet, from: Link): boolean;
  /** Sees each datagram that the appliance itself sends, whole, except those of neighbour discovery. */
  leaving(packet: Packet): boolean;
}

const ipv4 = new Ipv4View();

/** An IPv4 and IPv6 host, or with `forwarding` a router. A method that is given a packet takes it. */
export class Ip implements Stack {
  filter: Filter | undefined;
  readonly forwarding: boolean;
  readonly clampsMss: boolean;
  readonly plan: Plan;
  readonly links: readonly Link[];
  /** By `Port.index`. */
  readonly linkOfPort: readonly (Link | undefined)[];
  readonly routes: RouteTable;
  readonly buffers: Buffers;
  readonly neighbours: Neighbours;
  readonly reassembly: Reassembly;
  readonly discovery: Discovery = new Discovery(this);
  readonly icmp: Icmp;
  readonly handlers = new Map<number, ProtocolHandler>();
  readonly forwarded: Counter;
  readonly #delivered: Counter;
  #id = randomInt(0x10000);

  /** Throws when the settings make no sense together. */
  constructor(net: Net, settings: IpSettings, options: { forwarding?: boolean } = {}) {
    const plan = planIp(settings, net.ports, { app: net });
    this.plan = plan;
    this.forwarding = options.forwarding ?? false;
    this.clampsMss = settings.clampMss ?? false;
    this.links = plan.links.map((link) => new Link(net.port(link.role), link));
    this.linkOfPort = net.ports.map((port) => this.links.find((link) => link.port === port));
    this.routes = plan.routes;
    this.buffers = new Buffers(net);
    this.icmp = new Icmp(net, this);
    this.reassembly = new Reassembly(net, this.buffers, (first) => this.icmp.sendError(first, 'reassembly'));
    this.neighbours = new Neighbours(net, this.buffers, {
      solicit: (neighbour) => this.discovery.solicit(neighbour),
      unreachable: (packet) => this.icmp.sendError(packet, 'noHost'),
    });
    for (const { link, address, mac } of plan.neighbours) this.neighbours.fix(this.links[link], address, mac);
    this.forwarded = net.counter('ip_forwarded');
    this.#delivered = net.counter('ip_delivered');
  }

  /** Gives `handler` the datagrams of a protocol that are for the appliance. */
  register(protocol: number, handler: ProtocolHandler): void {
    this.handlers.set(protocol, handler);
  }

  /** Tells the neighbours the appliance's addresses. */
  announce(): void {
    for (const link of this.links) this.discovery.announce(link);
  }

  owns(address: Uint8Array): boolean {
    return this.links.some((link) => link.owns(address));
  }

  /** The link by which a unicast datagram would leave. */
  linkTowards(destination: Uint8Array): Link | undefined {
    const route = this.routes.find(destination);
    return route?.kind === 'unicast' ? this.links[route.link] : undefined;
  }

  /** The address to send from, or undefined when there is no route. */
  sourceFor(destination: Uint8Array): Uint8Array | undefined {
    return this.linkTowards(destination)?.addressFor(destination);
  }

  /** The longest datagram, with its IP header, that is known to reach `destination` in one piece. */
  pathMtu(destination: Uint8Array): number {
    return Math.min(this.linkTowards(destination)?.mtu ?? MIN_IPV6_MTU, this.icmp.pathMtu(destination));
  }

  /** Sends a copy of `parts` as one payload, in fragments if need be. False when it was dropped. */
  send(header: PseudoHeader, parts: readonly Uint8Array[], delivery: Delivery = {}): boolean {
    return this.originate(this.build(header, parts, delivery), header.link);
  }

  /** Takes a frame from a port. */
  receive(packet: Packet, from: Port): void {
    const link = this.linkOfPort[from.index];
    const { view, offset } = packet;
    if (!link || packet.length < IP) return void this.buffers.drop(packet, 'not_for_us');
    const toUs =
      view.getInt32(offset, true) === link.macHead && view.getUint16(offset + 4, true) === link.macTail;
    if (!toUs && (packet.u8(0) & 1) === 0) return void this.buffers.drop(packet, 'not_for_us');

    const type = packet.u16(IP - 2);
    if (type === EtherType.arp) return void this.#finish(packet, this.discovery.receiveArp(packet, link));
    if (type !== EtherType.ipv4 && type !== EtherType.ipv6) return void this.buffers.drop(packet, 'not_ip');
    if (!this.admit(packet, (type === EtherType.ipv4 ? IPV4 : IPV6).addressSize)) return;
    // What came to a group of stations is never passed on (RFC 1812, section 5.3.4).
    if (!toUs && !this.isForUs(packet, link)) this.buffers.drop(packet, 'not_for_us');
    else if (!this.filter?.arriving(packet, link)) this.dispatch(packet, link);
  }

  /** Checks an IP header with addresses of `size` bytes, and cuts off any padding. False when it dropped it. */
  admit(packet: Packet, size: number): boolean {
    const header = readHeader(packet);
    const isIpv4 = header instanceof Ipv4View;
    const whole = header?.version === versionOf(size).number && header.complete;
    if (!whole || (isIpv4 && !header.checksumValid())) return this.buffers.drop(packet, 'malformed');
    packet.resize(header.payload + header.payloadLength);
    return isIpv4 && isSourceRouted(packet) ? this.buffers.drop(packet, 'source_routed') : true;
  }

  /** Whether a datagram is addressed to the appliance, alone or among others. */
  isForUs(packet: Packet, from: Link): boolean {
    const { bytes } = packet;
    const size = versionIn(packet).addressSize;
    const at = destinationOffset(packet);
    if (isMulticast(bytes, at, size)) return true;
    if (isLinkLocal(bytes, at, size)) return from.owns(bytes.subarray(at, at + size));
    const kind = this.routes.find(bytes, at, size)?.kind;
    return kind === 'local' || kind === 'broadcast';
  }

  /** Delivers or forwards a datagram that has been admitted. */
  dispatch(packet: Packet, from: Link): void {
    if (this.isForUs(packet, from)) this.#deliver(packet, from);
    else if (!this.forwarding) this.buffers.drop(packet, 'not_for_us');
    else if (this.spendHop(packet, from)) this.forward(packet, from);
  }

  /** Routes another's datagram, whose hop is spent. */
  forward(packet: Packet, from: Link): void {
    if (this.output(packet, from, true)) this.forwarded.value++;
  }

  /** Takes one from the time to live. False when the datagram may go no further, and was dropped. */
  spendHop(packet: Packet, from: Link): boolean {
    const { bytes } = packet;
    const version = versionIn(packet);
    const size = version.addressSize;
    const at = destinationOffset(packet);
    const routable = isUnicast(bytes, at, size) && !isLinkLocal(bytes, at, size);
    if (!routable || !isUnicast(bytes, at - size, size)) return this.buffers.drop(packet, 'bad_address');
    if (isLinkLocal(bytes, at - size, size)) return this.refuse(packet, 'bad_address', 'beyondScope', from);
    const ttl = packet.u8(IP + version.hopLimitAt);
    if (ttl <= 1) return this.refuse(packet, 'ttl', 'ttl', from);
    if (version === IPV4) ipv4.place(packet, IP).decrementTtl();
    else packet.setU8(IP + version.hopLimitAt, ttl - 1);
    return true;
  }

  /** Drops a datagram and tells its sender. */
  refuse(packet: Packet, reason: Drop, error: IcmpError, from?: Link, parameter?: number): false {
    this.icmp.sendError(packet, error, from, parameter);
    return this.buffers.drop(packet, reason);
  }

  /** A datagram with room for its Ethernet header. */
  build(header: PseudoHeader, parts: readonly Uint8Array[], delivery: Delivery): Packet {
    const start = IP + versionOf(header.source).headerSize;
    const packet = this.buffers.join(parts, start);
    writeHeader(packet, header, delivery, this.nextId());
    if (delivery.checksumAt !== undefined) {
      const sum = payloadChecksum(header, packet.frame().subarray(start));
      packet.setU16(start + delivery.checksumAt, sum === 0 ? 0xffff : sum);
    }
    return packet;
  }

  /** An identification for an IPv4 header. */
  nextId(): number {
    this.#id = (this.#id + 1) & 0xffff;
    return this.#id;
  }

  /** Sends a datagram of the appliance's own through the filter. */
  originate(packet: Packet, link: Link | undefined): boolean {
    return this.filter?.leaving(packet) || this.output(packet, link, false);
  }

  /** Routes a datagram. `from` is where it, or what it answers, came in. False when it was dropped. */
  output(packet: Packet, from: Link | undefined, forwarded: boolean): boolean {
    const { bytes } = packet;
    const size = versionIn(packet).addressSize;
    const at = destinationOffset(packet);
    const scoped = isMulticast(bytes, at, size) || isLinkLocal(bytes, at, size);
    const route = scoped ? undefined : this.routes.find(bytes, at, size);
    const link = scoped ? from : route?.kind === 'unicast' && this.links[route.link];
    if (!link) {
      if (forwarded) return this.refuse(packet, 'no_route', 'noRoute', from);
      return this.buffers.drop(packet, 'no_route');
    }
    const mtu = forwarded ? link.mtu : Math.min(link.mtu, this.icmp.pathMtu(bytes.subarray(at, at + size)));
    if (forwarded && this.clampsMss) clampMss(packet, Math.min(mtu, from?.mtu ?? mtu));
    if (packet.length - IP <= mtu) return this.transmit(packet, link, route?.gateway);

    const whole = versionIn(packet) === IPV4 ? ipv4.place(packet, IP).dontFragment : forwarded;
    if (whole && forwarded) return this.refuse(packet, 'too_big', 'tooBig', from, mtu);
    const pieces = whole || packet.length - IP > LARGEST_DATAGRAM ? [] : fragment(packet, mtu, this.buffers);
    if (pieces.length === 0) this.buffers.dropped.too_big.value++;
    this.buffers.release(packet);
    return pieces.map((piece) => this.transmit(piece, link, route?.gateway)).includes(true);
  }

  /** Sends a datagram that fits a link to a gateway there, or else straight to its destination. */
  transmit(given: Packet, link: Link, gateway: Uint8Array | undefined): boolean {
    const packet = this.buffers.sendable(given);
    if (!packet) return false;
    const { bytes } = packet;
    const size = versionIn(packet).addressSize;
    const at = destinationOffset(packet);
    if (gateway) return this.neighbours.send(packet, link, gateway, 0, size);
    if (!isMulticast(bytes, at, size)) return this.neighbours.send(packet, link, bytes, at, size);
    const group = bytes.subarray(at, at + size);
    return new Neighbour(link, group).setMac(multicastMac(group)).transmit(packet);
  }

  #deliver(part: Packet, link: Link): void {
    const packet = this.reassembly.add(part, link.port.index);
    const header = packet && readHeader(packet);
    if (!packet || !header) return;
    const [source, destination] = addressesOf(packet);
    const version = versionOf(source);
    const { protocol } = header;
    const broadcast = !this.owns(destination);
    // A node that has no address yet can only be asking everyone.
    const plausible = isUnicast(source) ? !this.owns(source) : broadcast && source[0] === 0;
    if (!plausible) return void this.buffers.drop(packet, 'bad_address');

    const payload = packet.frame().subarray(header.payload);
    const datagram = { source, destination, protocol, link, payload, broadcast };
    const pointer = version === IPV6 ? Ipv6Field.nextHeader : 0;
    const handler = this.handlers.get(protocol);
    if (protocol === version.icmp) this.#finish(packet, this.icmp.receive(datagram, packet));
    else if (handler && handler.receive(datagram) !== false) this.#finish(packet, true);
    else if (handler || protocol === Protocol.udp || protocol === Protocol.tcp) {
      this.refuse(packet, 'no_protocol', 'noPort', link);
    } else this.refuse(packet, 'no_protocol', 'noProtocol', link, pointer);
  }

  #finish(packet: Packet, understood: boolean): void {
    this.buffers.discard(packet, understood ? this.#delivered : this.buffers.dropped.malformed);
  }
}
