/** The one walk through a frame's link-layer headers, for every application that looks at users' traffic. */
import { ETHERNET_HEADER, EtherType, IPV4_HEADER, IPV6_HEADER, type Packet, VLAN_TAG } from '../index.ts';

/** IEEE's registry of EtherTypes. */
const TYPE = {
  mpls: 0x8847,
  mplsMulticast: 0x8848,
  pppoeDiscovery: 0x8863,
  jumboLlc: 0x8870,
  macsec: 0x88e5,
  pbb: 0x88e7,
  fabricPath: 0x8903,
  ciscoMetadata: 0x8909,
  vnTag: 0x8926,
  eTag: 0x893f,
} as const;

/** The `type` of a payload that has no EtherType, such as spanning tree or PPP's own control protocols. */
export const NO_ETHERTYPE = 0;

const TYPE_FIELD = 2;
const MAC_ADDRESSES = ETHERNET_HEADER - TYPE_FIELD;
const VLAN_ID_MASK = 0x0fff;
/** A frame may have more tags, but the inner ones are not remembered. */
const REMEMBERED_TAGS = 16;

/** IEEE 802.3, clause 3.2.6: a smaller value in the type field is a length, and LLC follows. */
const FIRST_ETHERTYPE = 0x0600;
/** RFC 1042: LLC with both service access points 0xaa and control 3, a 3-byte OUI, and the EtherType. */
const SNAP = { llc: 0xaaaa03, size: 8, oui: 0x000000, bridgeTunnelOui: 0x0000f8 };

/** RFC 2516. */
const PPPOE_HEADER = 6;
/** IANA's PPP protocol numbers. */
const PPP = { ipv4: 0x21, ipv6: 0x57, mpls: 0x281, mplsMulticast: 0x283 };

/** RFC 3032 and, for the control word, RFC 4385. */
const MPLS = { label: 4, bottomOfStack: 0x100, controlWord: 4 };
/** IEEE 802.1AE: the security tag, the channel identifier that it may have, and bits of its first byte. */
const MACSEC = { tag: 6, channel: 8, hasChannel: 0x20, encryptedOrChanged: 0x0c };
const FRAME_CHECK_SEQUENCE = 4;

function isVlanTag(type: number): boolean {
  return type === EtherType.vlan || type === EtherType.qinq || type === EtherType.oldQinq;
}

/** For a header of fixed size that ends in an EtherType, its bytes up to and including that. Else 0. */
function shimSize(type: number): number {
  switch (type) {
    case TYPE.vnTag:
      return 4 + TYPE_FIELD;
    // IEEE 802.1BR, and Cisco's security group tag.
    case TYPE.eTag:
    case TYPE.ciscoMetadata:
      return 6 + TYPE_FIELD;
    // IEEE 802.1ah: the service tag, then the customer's own Ethernet header.
    case TYPE.pbb:
      return 4 + ETHERNET_HEADER;
    case TYPE.fabricPath:
      return 2 + ETHERNET_HEADER;
    default:
      return isVlanTag(type) ? VLAN_TAG : 0;
  }
}

/** Whether the bytes from `at` on could be an Ethernet frame with users' traffic in it. */
function looksLikeEthernet(packet: Packet, at: number): boolean {
  if (at + ETHERNET_HEADER >= packet.length) return false;
  const type = packet.u16(at + MAC_ADDRESSES);
  const version = packet.u8(at + ETHERNET_HEADER) >> 4;
  if (type === EtherType.ipv4) return version === 4;
  if (type === EtherType.ipv6) return version === 6;
  if (type === EtherType.pppoe || type === TYPE.pppoeDiscovery) return version === 1;
  return type === EtherType.arp || type === TYPE.mpls || type === TYPE.pbb || isVlanTag(type);
}

/** Whether an IP header at `at` is borne out by its checksum or by the length of the frame. */
function provesIp(packet: Packet, at: number): boolean {
  const first = packet.u8(at);
  const room = packet.wireLength - at;
  if (first >> 4 === 6) {
    const spare = room - IPV6_HEADER - packet.u16(at + 4);
    return spare >= 0 && spare <= FRAME_CHECK_SEQUENCE;
  }
  const end = at + (first & 0x0f) * 4;
  if (first >> 4 !== 4 || end < at + IPV4_HEADER || end > packet.length) return false;
  let sum = 0;
  for (let word = at; word < end; word += 2) sum += packet.u16(word);
  return sum % 0xffff === 0 || packet.u16(at + 2) === room;
}

/**
 * Finds a frame's innermost payload behind VLAN tags, PBB, VN-Tag, E-Tag, FabricPath, Cisco metadata,
 * unencrypted MACsec, LLC/SNAP, PPPoE, MPLS and Ethernet pseudowires, nested in any order.
 * It allocates nothing.
 */
export class Encapsulation {
  /** The payload's EtherType, also where PPP or MPLS names it in another way. */
  type = 0;
  /** Where the payload starts, counted from the start of the frame. */
  payload = 0;
  /** How many VLAN tags `vlan` can tell. */
  tags = 0;
  readonly #vlans = new Uint16Array(REMEMBERED_TAGS);

  /** False when the frame ends within these headers. `payload` is then where the unfinished one starts. */
  read(packet: Packet): boolean {
    this.tags = 0;
    this.payload = 0;
    let whole = this.#skip(packet, ETHERNET_HEADER);
    while (whole) {
      const { type } = this;
      if (type === EtherType.ipv4 || type === EtherType.ipv6 || type === NO_ETHERTYPE) return true;
      const shim = shimSize(type);
      if (shim > 0) whole = this.#skipShim(packet, shim);
      else if (type === EtherType.pppoe) whole = this.#skipPppoe(packet);
      else if (type === TYPE.mpls || type === TYPE.mplsMulticast) whole = this.#skipMpls(packet);
      else if (type === TYPE.macsec) whole = this.#skipMacsec(packet);
      else if (type < FIRST_ETHERTYPE || type === TYPE.jumboLlc) whole = this.#skipLlc(packet);
      else return true;
    }
    return false;
  }

  /** The VLAN of a tag, outermost first, or -1 when there is no such tag. */
  vlan(tag = 0): number {
    return tag < this.tags ? this.#vlans[tag] : -1;
  }

  /** Steps over a header that ends in the next EtherType. */
  #skip(packet: Packet, size: number): boolean {
    if (this.payload + size > packet.length) return false;
    this.payload += size;
    this.type = packet.u16(this.payload - TYPE_FIELD);
    return true;
  }

  #skipShim(packet: Packet, size: number): boolean {
    const { type, payload } = this;
    if (!this.#skip(packet, size)) return false;
    if (isVlanTag(type) && this.tags < REMEMBERED_TAGS) {
      this.#vlans[this.tags++] = packet.u16(payload) & VLAN_ID_MASK;
    }
    return true;
  }

  #skipMacsec(packet: Packet): boolean {
    if (this.payload >= packet.length) return false;
    const flags = packet.u8(this.payload);
    this.type = NO_ETHERTYPE;
    if (flags & MACSEC.encryptedOrChanged) return true;
    return this.#skip(packet, MACSEC.tag + (flags & MACSEC.hasChannel ? MACSEC.channel : 0) + TYPE_FIELD);
  }

  #skipLlc(packet: Packet): boolean {
    const at = this.payload;
    this.type = NO_ETHERTYPE;
    if (at + SNAP.size > packet.length || packet.u32(at) >>> 8 !== SNAP.llc) return true;
    // Under any other OUI, the last field is that vendor's own number.
    const oui = packet.u32(at + 2) & 0xffffff;
    return (oui !== SNAP.oui && oui !== SNAP.bridgeTunnelOui) || this.#skip(packet, SNAP.size);
  }

  #skipPppoe(packet: Packet): boolean {
    const at = this.payload + PPPOE_HEADER;
    if (at + 2 > packet.length) return false;
    // RFC 1661, section 6.5: an odd first byte is the whole of a compressed protocol field.
    const compressed = packet.u8(at) & 1;
    const protocol = compressed ? packet.u8(at) : packet.u16(at);
    this.payload = at + 2 - compressed;
    if (protocol === PPP.ipv4) this.type = EtherType.ipv4;
    else if (protocol === PPP.ipv6) this.type = EtherType.ipv6;
    else if (protocol === PPP.mpls || protocol === PPP.mplsMulticast) this.type = TYPE.mpls;
    else this.type = NO_ETHERTYPE;
    return true;
  }

  /**
   * Only the routers know what a label carries, so the payload has to tell (RFC 4928). A pseudowire without
   * a control word may start with a 4 or a 6 as IP does, so IP that also reads as Ethernet must prove itself.
   */
  #skipMpls(packet: Packet): boolean {
    let at = this.payload;
    do {
      at += MPLS.label;
      if (at >= packet.length) return false;
    } while ((packet.u32(at - MPLS.label) & MPLS.bottomOfStack) === 0);
    this.payload = at;
    const version = packet.u8(at) >> 4;
    if (version === 0 && looksLikeEthernet(packet, at + MPLS.controlWord)) {
      return this.#skip(packet, MPLS.controlWord + ETHERNET_HEADER);
    }
    if (looksLikeEthernet(packet, at) && !provesIp(packet, at)) return this.#skip(packet, ETHERNET_HEADER);
    if (version === 4) this.type = EtherType.ipv4;
    else this.type = version === 6 ? EtherType.ipv6 : NO_ETHERTYPE;
    return true;
  }
}
