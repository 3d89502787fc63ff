import { Datagram, DESTINATION, SOURCE } from '../lib/classify/datagram.ts';
import { Encapsulation } from '../lib/classify/encapsulation.ts';
import { PrefixTable, parsePrefix } from '../lib/classify/prefixes.ts';
import { ArpField } from '../lib/headers/arp.ts';
import { EtherType, type Packet, Protocol } from '../lib/index.ts';
import type { FilterSettings } from './settings.ts';

/** ARP has no IP protocol number, so its EtherType stands in. */
const PROTOCOLS = {
  tcp: [Protocol.tcp],
  udp: [Protocol.udp],
  icmp: [Protocol.icmp, Protocol.icmpv6],
  esp: [Protocol.esp],
  arp: [EtherType.arp],
};

export class Filter {
  readonly #vlans: number[];
  readonly #hosts: PrefixTable<true>;
  readonly #protocols: number[];
  readonly #ports: number[];
  readonly #looksAtIp: boolean;
  readonly #link = new Encapsulation();
  readonly #datagram = new Datagram();

  constructor({ vlans = [], hosts = [], protocols = [], ports = [] }: FilterSettings) {
    this.#vlans = vlans;
    this.#hosts = new PrefixTable(hosts.length);
    for (const prefix of new Set(hosts.map(parsePrefix))) this.#hosts.add(prefix, true);
    this.#protocols = protocols.flatMap((name): number[] => PROTOCOLS[name]);
    this.#ports = ports;
    this.#looksAtIp = hosts.length + protocols.length + ports.length > 0;
  }

  matches(packet: Packet): boolean {
    if (this.#vlans.length === 0 && !this.#looksAtIp) return true;
    const link = this.#link;
    const whole = link.read(packet);
    if (!this.#hasVlan()) return false;
    if (!this.#looksAtIp) return true;
    if (!whole) return false;

    const { type, payload } = link;
    const datagram = this.#datagram;
    if (type === EtherType.arp && payload + ArpField.end <= packet.length && this.#ports.length === 0) {
      datagram.addresses[SOURCE] = packet.u32(payload + ArpField.sender);
      datagram.addresses[DESTINATION] = packet.u32(payload + ArpField.target);
      return this.#hasHost(4) && this.#hasProtocol(type);
    }
    if (type !== EtherType.ipv4 && type !== EtherType.ipv6) return false;
    datagram.read(packet);
    const { version, protocol } = datagram;
    return version !== 0 && this.#hasHost(version) && this.#hasProtocol(protocol) && this.#hasPort();
  }

  #hasVlan(): boolean {
    for (let tag = 0; tag < this.#link.tags; tag++) {
      if (this.#vlans.includes(this.#link.vlan(tag))) return true;
    }
    return this.#vlans.length === 0;
  }

  #hasHost(version: number): boolean {
    const hosts = this.#hosts;
    const { addresses } = this.#datagram;
    if (hosts.size === 0) return true;
    return (
      hosts.match(version, addresses, SOURCE) !== 0 || hosts.match(version, addresses, DESTINATION) !== 0
    );
  }

  #hasProtocol(protocol: number): boolean {
    return this.#protocols.length === 0 || this.#protocols.includes(protocol);
  }

  #hasPort(): boolean {
    const wanted = this.#ports;
    const { hasPorts, ports } = this.#datagram;
    if (wanted.length === 0) return true;
    return hasPorts && (wanted.includes(ports >>> 16) || wanted.includes(ports & 0xffff));
  }
}
