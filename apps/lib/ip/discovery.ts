/** The messages of ARP (RFC 826) and of IPv6 neighbour discovery (RFC 4861 sections 4.3, 4.4 and 7). */
import { parseIpv6 } from '../addresses.ts';
import type { Packet } from '../api.ts';
import { EtherType } from '../headers/ethernet.ts';
import { Protocol } from '../headers/view.ts';
import { type Datagram, IP, isMulticast, isUnicast } from './datagram.ts';
import type { Ip } from './ip.ts';
import type { Link } from './link.ts';
import type { Neighbour } from './neighbours.ts';

const BROADCAST = Buffer.alloc(6, 0xff);
const UNKNOWN_MAC = Buffer.alloc(6);
/** Ethernet, IPv4, and the lengths of their addresses. */
const ARP_START = Buffer.from([0, 1, 8, 0, 6, 4]);
const ARP = { operation: 6, senderMac: 8, sender: 14, targetMac: 18, target: 24, end: 28 };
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
  if (group.length === 16) return Uint8Array.of(0x33, 0x33, ...group.subarray(12));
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
  readonly #ip: Ip;

  constructor(ip: Ip) {
    this.#ip = ip;
  }

  solicit({ link, address, mac }: Neighbour): void {
    const source = link.addressFor(address);
    if (!source) return;
    if (address.length === 4) {
      this.#sendArp(link, REQUEST, source, mac ?? BROADCAST, address);
      return;
    }
    const group = Uint8Array.of(...SOLICITED_NODE.subarray(0, 13), ...address.subarray(13));
    this.#sendNd(link, SOLICITATION, 0, address, source, mac ? address : group);
  }

  /** Tells a link's neighbours our addresses, in case they remember another unit's MAC address. */
  announce(link: Link): void {
    for (const { address } of link.addresses) {
      if (address.length === 4) this.#sendArp(link, REQUEST, address, BROADCAST, address);
      else this.#sendNd(link, ADVERTISEMENT, FLAG.override, address, address, ALL_NODES);
    }
  }

  /** False when the message is malformed. */
  receiveArp(packet: Packet, link: Link): boolean {
    const message = packet.frame().subarray(IP);
    if (message.length < ARP.end || !ARP_START.equals(message.subarray(0, ARP.operation))) return false;
    const mac = message.subarray(ARP.senderMac, ARP.sender);
    const sender = message.subarray(ARP.sender, ARP.targetMac);
    const target = message.subarray(ARP.target, ARP.end);
    const asked = message.readUInt16BE(ARP.operation) === REQUEST && link.owns(target);
    if (isUnicast(sender, 0, 4) && !link.owns(sender)) this.#ip.neighbours.heard(link, sender, mac, asked);
    if (asked) this.#sendArp(link, REPLY, target, mac, sender);
    return true;
  }

  /** False when the message is malformed. */
  receiveNd({ link, source, destination, payload }: Datagram, hopLimit: number): boolean {
    const type = payload[0];
    const target = payload.subarray(ND.target, ND.options);
    const given = macOption(payload, type === SOLICITATION ? SOURCE_MAC : TARGET_MAC);
    if (hopLimit !== ON_LINK || payload[1] !== 0 || target.length < 16 || given === null) return false;
    const { neighbours } = this.#ip;
    if (type === ADVERTISEMENT) {
      const flags = payload[ND.flags];
      if (flags & FLAG.solicited && isMulticast(destination, 0, 16)) return false;
      const known = neighbours.find(link, target, 0, 16)?.mac;
      const mac = given ?? known;
      if (mac && (!known || flags & FLAG.override || Buffer.compare(mac, known) === 0)) {
        neighbours.heard(link, target, mac, false);
      }
    } else if (link.owns(target)) {
      // A node that is testing whether the address is free has none of its own to answer to.
      const answerable = isUnicast(source, 0, 16);
      if (answerable && given) neighbours.heard(link, source, given, true);
      const flags = FLAG.override | (answerable ? FLAG.solicited : 0);
      this.#sendNd(link, ADVERTISEMENT, flags, target, target, answerable ? source : ALL_NODES);
    }
    return true;
  }

  #sendArp(link: Link, operation: number, sender: Uint8Array, to: Uint8Array, target: Uint8Array): void {
    const { port } = link;
    const { buffers } = this.#ip;
    const packet = buffers.sendable(buffers.make(IP + ARP.end));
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
    const header = Uint8Array.of(
      type,
      0,
      0,
      0,
      advertising && this.#ip.forwarding ? flags | FLAG.router : flags,
      0,
      0,
      0,
    );
    const option = Uint8Array.of(advertising ? TARGET_MAC : SOURCE_MAC, 1, ...link.port.mac);
    const pseudoHeader = { source, destination: to, protocol: Protocol.icmpv6 };
    const packet = this.#ip.build(pseudoHeader, [header, target, option], { checksumAt: 2, ttl: ON_LINK });
    this.#ip.transmit(packet, link, undefined);
  }
}
