/** The messages of ARP (RFC 826) and of IPv6 neighbour discovery (RFC 4861 sections 4.3, 4.4 and 7). */

import { parseIpv6 } from '../addresses.ts';
import type { Packet } from '../api.ts';
import { ArpField } from '../headers/arp.ts';
import { EtherType } from '../headers/ethernet.ts';
import { IcmpField } from '../headers/transport.ts';
import { IPV4, IPV6, versionOf } from '../headers/version.ts';
import { Protocol } from '../headers/view.ts';
import { type Datagram, IP, icmpHeader } from './datagram.ts';
import type { Link } from './link.ts';
import type { Neighbour } from './neighbours.ts';
import { isMulticast, isUnicast } from './scope.ts';
import type { Stack } from './stack.ts';

const BROADCAST = Buffer.alloc(6, 0xff);
const UNKNOWN_MAC = Buffer.alloc(6);
/** Ethernet, IPv4, and the lengths of their addresses. */
const ARP_START = Buffer.from([0, 1, 8, 0, 6, 4]);
const REQUEST = 1;
const REPLY = 2;

export const SOLICITATION = 135;
export const ADVERTISEMENT = 136;
/** A message with any other hop limit has crossed a router. */
const ON_LINK = 255;
const ND = { flags: 4, target: 8, options: 24 };
const FLAG = { router: 0x80, solicited: 0x40, override: 0x20 };
const SOURCE_MAC = 1;
const TARGET_MAC = 2;
const ALL_NODES = parseIpv6('ff02::1');
const SOLICITED_NODE = parseIpv6('ff02::1:ff00:0');

/** RFC 1112 section 6.4, and RFC 2464 section 7. */
export function multicastMac(group: Uint8Array): Uint8Array {
  if (versionOf(group) === IPV6) return Uint8Array.of(0x33, 0x33, ...group.subarray(12));
  return group[0] === 0xff ? BROADCAST : Uint8Array.of(1, 0, 0x5e, group[1] & 0x7f, group[2], group[3]);
}

/** Null when the options are malformed. */
function macOption(message: Buffer, type: number): Buffer | undefined | null {
  let mac: Buffer | undefined;
  for (let at = ND.options, size = 0; at < message.length; at += size) {
    size = message[at + 1] * 8;
    if (!(size > 0 && at + size <= message.length)) return null;
    if (message[at] === type) mac = message.subarray(at + 2, at + 8);
  }
  return mac;
}

export class Discovery {
  readonly #ip: Stack;

  constructor(ip: Stack) {
    this.#ip = ip;
  }

  solicit({ link, address, mac }: Neighbour): void {
    const source = link.addressFor(address);
    if (!source) return;
    if (versionOf(address) === IPV4) {
      this.#sendArp(link, REQUEST, source, mac ?? BROADCAST, address);
      return;
    }
    const group = Uint8Array.of(...SOLICITED_NODE.subarray(0, 13), ...address.subarray(13));
    this.#sendNd(link, SOLICITATION, 0, address, source, mac ? address : group);
  }

  /** Tells a link's neighbours our addresses, in case they remember another unit's MAC address. */
  announce(link: Link): void {
    for (const { address } of link.addresses) {
      if (versionOf(address) === IPV4) this.#sendArp(link, REQUEST, address, BROADCAST, address);
      else this.#sendNd(link, ADVERTISEMENT, FLAG.override, address, address, ALL_NODES);
    }
  }

  /** False when the message is malformed. */
  receiveArp(packet: Packet, link: Link): boolean {
    const message = packet.frame().subarray(IP);
    if (message.length < ArpField.end || !ARP_START.equals(message.subarray(0, ArpField.operation)))
      return false;
    const mac = message.subarray(ArpField.senderMac, ArpField.sender);
    const sender = message.subarray(ArpField.sender, ArpField.targetMac);
    const target = message.subarray(ArpField.target, ArpField.end);
    const asked = message.readUInt16BE(ArpField.operation) === REQUEST && link.owns(target);
    if (isUnicast(sender) && !link.owns(sender)) this.#ip.neighbours.heard(link, sender, mac, asked);
    if (asked) this.#sendArp(link, REPLY, target, mac, sender);
    return true;
  }

  /** False when the message is malformed. */
  receiveNd({ link, source, destination, payload }: Datagram, hopLimit: number): boolean {
    const type = payload[0];
    const target = payload.subarray(ND.target, ND.options);
    const given = macOption(payload, type === SOLICITATION ? SOURCE_MAC : TARGET_MAC);
    const wellFormed = payload[IcmpField.code] === 0 && payload.length >= ND.options && given !== null;
    if (hopLimit !== ON_LINK || !wellFormed) return false;
    const { neighbours } = this.#ip;
    if (type === ADVERTISEMENT) {
      const flags = payload[ND.flags];
      if (flags & FLAG.solicited && isMulticast(destination)) return false;
      const known = neighbours.find(link, target)?.mac;
      const mac = given ?? known;
      if (mac && (!known || flags & FLAG.override || Buffer.compare(mac, known) === 0)) {
        neighbours.heard(link, target, mac, false);
      }
    } else if (link.owns(target)) {
      // A node that is testing whether the address is free has none of its own to answer to.
      const answerable = isUnicast(source);
      if (answerable && given) neighbours.heard(link, source, given, true);
      const flags = FLAG.override | (answerable ? FLAG.solicited : 0);
      this.#sendNd(link, ADVERTISEMENT, flags, target, target, answerable ? source : ALL_NODES);
    }
    return true;
  }

  #sendArp(link: Link, operation: number, sender: Uint8Array, to: Uint8Array, target: Uint8Array): void {
    const { port } = link;
    const { buffers } = this.#ip;
    const packet = buffers.sendable(buffers.make(IP + ArpField.end));
    if (!packet) return;
    const targetMac = operation === REPLY ? to : UNKNOWN_MAC;
    const message = [...ARP_START, 0, operation, ...port.mac, ...sender, ...targetMac, ...target];
    packet.frame().set([...to, ...port.mac, 0, 0, ...message]);
    packet.setU16(IP - 2, EtherType.arp);
    port.send(packet);
  }

  #sendNd(
    link: Link,
    type: number,
    flags: number,
    target: Uint8Array,
    source: Uint8Array,
    to: Uint8Array,
  ): void {
    const advertising = type === ADVERTISEMENT;
    const router = advertising && this.#ip.forwarding ? FLAG.router : 0;
    const header = icmpHeader(type, 0, (flags | router) << 24);
    const option = Uint8Array.of(advertising ? TARGET_MAC : SOURCE_MAC, 1, ...link.port.mac);
    const pseudoHeader = { source, destination: to, protocol: Protocol.icmpv6 };
    const delivery = { checksumAt: IcmpField.checksum, ttl: ON_LINK };
    this.#ip.transmit(this.#ip.build(pseudoHeader, [header, target, option], delivery), link, undefined);
  }
}
