import type { Packet } from '../api.ts';
import { HeaderView } from './view.ts';

/** IEEE's registry of EtherTypes. `oldQinq` is in none, but was in use before 802.1ad. */
export const EtherType = {
  ipv4: 0x0800,
  arp: 0x0806,
  vlan: 0x8100,
  ipv6: 0x86dd,
  pppoe: 0x8864,
  qinq: 0x88a8,
  oldQinq: 0x9100,
} as const;

export const ETHERNET_HEADER = 14;
export const VLAN_TAG = 4;
const MAC_LENGTH = 6;
const TYPE = 2 * MAC_LENGTH;
const VLAN_ID_MASK = 0x0fff;

function isTag(type: number): boolean {
  return type === EtherType.vlan || type === EtherType.qinq || type === EtherType.oldQinq;
}

/** An Ethernet header and its VLAN tags. */
export class EthernetView extends HeaderView {
  /** How many VLAN tags there are. */
  tags = 0;

  override place(packet: Packet, at = 0): this {
    this.tags = 0;
    return super.place(packet, at);
  }

  read(packet: Packet, at = 0): boolean {
    for (this.place(packet, at); this.payload <= packet.length; this.tags++) {
      if (!isTag(this.type)) return true;
    }
    return false;
  }

  /** Where the payload starts, past the tags. */
  get payload(): number {
    return this.at + ETHERNET_HEADER + this.tags * VLAN_TAG;
  }

  /** The EtherType of the payload. */
  get type(): number {
    return this.packet.u16(this.payload - 2);
  }
  set type(value: number) {
    this.packet.setU16(this.payload - 2, value);
  }

  /** The VLAN of a tag, outermost first, or -1 when there is no such tag. */
  vlan(tag = 0): number {
    return tag < this.tags ? this.packet.u16(this.at + ETHERNET_HEADER + tag * VLAN_TAG) & VLAN_ID_MASK : -1;
  }

  /** Whether the destination is a multicast or the broadcast address. */
  get multicast(): boolean {
    return (this.packet.u8(this.at) & 1) === 1;
  }

  /** Where the addresses are in `packet.bytes`. */
  get destinationOffset(): number {
    return this.packet.offset + this.at;
  }
  get sourceOffset(): number {
    return this.destinationOffset + MAC_LENGTH;
  }

  isFor(mac: Uint8Array): boolean {
    for (let byte = 0; byte < MAC_LENGTH; byte++) {
      if (this.packet.u8(this.at + byte) !== mac[byte]) return false;
    }
    return true;
  }

  setDestination(mac: Uint8Array, from = 0): void {
    this.setBytes(0, MAC_LENGTH, mac, from);
  }

  setSource(mac: Uint8Array, from = 0): void {
    this.setBytes(MAC_LENGTH, MAC_LENGTH, mac, from);
  }

  /** Adds an outermost tag to the header at the start of the frame. False when the buffer is too small. */
  pushVlan(id: number, type: number = EtherType.vlan): boolean {
    const { packet } = this;
    if (!packet.prepend(VLAN_TAG)) return false;
    packet.bytes.copyWithin(packet.offset, packet.offset + VLAN_TAG, packet.offset + VLAN_TAG + TYPE);
    packet.setU16(TYPE, type);
    packet.setU16(ETHERNET_HEADER, id);
    this.tags++;
    return true;
  }

  /** Removes the outermost tag, if there is one. */
  popVlan(): void {
    if (this.tags === 0) return;
    const { packet } = this;
    packet.bytes.copyWithin(packet.offset + VLAN_TAG, packet.offset, packet.offset + TYPE);
    packet.strip(VLAN_TAG);
    this.tags--;
  }
}
