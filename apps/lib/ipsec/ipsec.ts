/** Decides which datagrams are protected, and refuses those that should have been (RFC 4301, section 5). */

import type { Counter, Net, Packet } from '../api.ts';
import { messageOf } from '../files.ts';
import { Ipv4View } from '../headers/ipv4.ts';
import { MIN_IPV6_MTU } from '../headers/ipv6.ts';
import { ICMP_HEADER, IcmpField } from '../headers/transport.ts';
import { IPV6, versionOf } from '../headers/version.ts';
import { Protocol } from '../headers/view.ts';
import { namedCounters } from '../ip/buffers.ts';
import { addressesOf, IP, readHeader, versionIn } from '../ip/datagram.ts';
import { ADVERTISEMENT, SOLICITATION } from '../ip/discovery.ts';
import { quoteIn, readIcmp } from '../ip/icmp.ts';
import type { Filter, Ip, Link } from '../ip/index.ts';
import { isLinkLocal, isMulticast } from '../ip/scope.ts';
import { ESP_HEADER } from './ciphers.ts';
import { capacity } from './esp.ts';
import { clearHeaders, inheritCongestion, unwrap, withPayload, wrap } from './modes.ts';
import { LAST_SEQUENCE } from './sequence.ts';
import { type IpsecSettings, planKeys, planTunnels } from './settings.ts';
import { Tunnel } from './tunnel.ts';

/** Each has the counter `ipsec_drop_<reason>`. */
const DROPS = [
  'unknown_spi',
  'malformed',
  'forged',
  'replayed',
  'dummy',
  'congested',
  'policy',
  'cleartext',
  'no_sequence',
] as const;
type Drop = (typeof DROPS)[number];

const SAVE_MS = 600_000;
const REPORT_MS = 1000;

/** What cannot leave its link, and what finds a peer on the same link, is never protected. */
function isExempt(packet: Packet, destination: Buffer): boolean {
  if (isMulticast(destination) || isLinkLocal(destination)) return true;
  const type = versionOf(destination) === IPV6 && readIcmp(packet)?.type;
  return type === SOLICITATION || type === ADVERTISEMENT;
}

export class Ipsec implements Filter {
  readonly #ip: Ip;
  readonly #tunnels: Tunnel[];
  readonly #routesOthers: boolean;
  readonly #dropped: Record<Drop, Counter>;
  readonly #counts: Record<'sealed' | 'opened', Counter>;

  /** Becomes the filter of `ip`. Rejects unless the sequence numbers can be recorded. */
  static async start(net: Net, ip: Ip, settings: IpsecSettings): Promise<Ipsec> {
    const plans = planTunnels(settings, ip.plan);
    const keys = planKeys(settings, plans);
    const folder = net.dataDirectory;
    if (!folder) throw new Error('IPsec needs the data partition, to make sure that no nonce is used twice.');
    const tunnels = await Promise.all(plans.map((plan, at) => Tunnel.start(net, folder, plan, keys[at])));
    return new Ipsec(net, ip, tunnels, settings);
  }

  private constructor(net: Net, ip: Ip, tunnels: Tunnel[], { otherTraffic }: IpsecSettings) {
    this.#ip = ip;
    this.#tunnels = tunnels;
    this.#routesOthers = otherTraffic === 'route';
    this.#dropped = namedCounters(net, 'ipsec_drop_', DROPS);
    this.#counts = namedCounters(net, 'ipsec_', ['sealed', 'opened']);
    const left = net.counter('ipsec_sequences_left');
    net.every(REPORT_MS, () => {
      left.value = Math.min(...tunnels.map(({ sequence }) => sequence.left), LAST_SEQUENCE);
    });
    net.every(SAVE_MS, () => this.save().catch((error) => net.log(messageOf(error))));
    ip.filter = this;
  }

  /** Call it before a planned stop. */
  async save(): Promise<void> {
    await Promise.all(this.#tunnels.map((tunnel) => tunnel.save()));
  }

  arriving(packet: Packet, from: Link): boolean {
    const ip = this.#ip;
    const [source, destination] = addressesOf(packet);
    const forUs = ip.isForUs(packet, from);
    if (forUs && isExempt(packet, destination)) return false;
    const isEnd = this.#tunnels.some(({ plan }) => Buffer.compare(plan.local, destination) === 0);
    const protectedIn = this.#tunnels.some((tunnel) => tunnel.joins(destination, source));
    if (isEnd && readHeader(packet)?.protocol === Protocol.esp) this.#receive(packet, from);
    else if (protectedIn) this.#drop(packet, 'cleartext');
    else if (forUs) return false;
    else {
      const tunnel = this.#tunnelFor(source, destination);
      // A forged source must not be vouched for.
      if (tunnel ? ip.linkTowards(source) !== from : !this.#routesOthers) this.#drop(packet, 'policy');
      else if (!tunnel) return false;
      else if (ip.spendHop(packet, from)) this.#protect(packet, tunnel, from);
    }
    return true;
  }

  leaving(packet: Packet): boolean {
    const [source, destination] = addressesOf(packet);
    if (isExempt(packet, destination)) return false;
    const tunnel = this.#tunnelFor(source, destination);
    if (tunnel) this.#protect(packet, tunnel, undefined);
    return tunnel !== undefined || this.#hideError(packet);
  }

  #tunnelFor(source: Buffer, destination: Buffer): Tunnel | undefined {
    return this.#tunnels.find((tunnel) => tunnel.joins(source, destination));
  }

  /** An error that quotes what came out of a tunnel goes back through it, from an address that may, or nowhere. */
  #hideError(packet: Packet): boolean {
    const quote = quoteIn(packet);
    if (quote === undefined) return false;
    const message = packet.frame().subarray(quote - ICMP_HEADER);
    const [sender, receiver] = addressesOf(packet, quote);
    const tunnel = this.#tunnelFor(receiver, sender);
    if (!tunnel) return false;
    const own = this.#ip.links
      .flatMap(({ addresses }) => addresses)
      .find(({ address }) => versionOf(address) === versionOf(sender) && tunnel.isLocal(address));
    if (!own) return this.#drop(packet, 'policy');
    message.writeUInt16BE(0, IcmpField.checksum);
    this.#protect(this.#ip.icmp.build(own.address, sender, [message]), tunnel, undefined);
    this.#ip.buffers.release(packet);
    return true;
  }

  /** `from` is undefined for a datagram of the appliance's own. */
  #protect(part: Packet, tunnel: Tunnel, from: Link | undefined): void {
    const ip = this.#ip;
    const { mode, local, peer } = tunnel.plan;
    const packet = mode === 'transport' ? ip.reassembly.add(part, 'unsealed') : part;
    if (!packet) return;
    const header = readHeader(packet);
    const isIpv4 = header instanceof Ipv4View;
    const { end, nextAt } = clearHeaders(packet);
    const [kept, outer] = mode === 'transport' ? [end - IP, end - IP] : [0, versionOf(local).headerSize];
    const mtu = kept + capacity(tunnel.outbound, ip.pathMtu(peer) - outer);
    const fits = packet.length - IP <= mtu;
    const whole = isIpv4 && header.dontFragment;
    // IPv6 must be carried at 1280 bytes, in outer fragments if need be.
    const limit = isIpv4 ? mtu : Math.max(mtu, MIN_IPV6_MTU);
    if (from && packet === part && (whole || !isIpv4) && packet.length - IP > limit) {
      ip.refuse(packet, 'too_big', 'tooBig', from, limit);
      return;
    }

    const rest = { protocol: packet.u8(nextAt), payload: packet.frame().subarray(end) };
    const parts = tunnel.seal(mode === 'transport' ? rest : wrap(packet));
    if (!parts) return void this.#drop(packet, 'no_sequence');
    const delivery = { dontFragment: whole && fits, trafficClass: header?.trafficClass };
    const sealed =
      mode === 'transport'
        ? withPayload(packet, Protocol.esp, parts, ip.buffers)
        : ip.build({ source: local, destination: peer, protocol: Protocol.esp }, parts, delivery);
    ip.buffers.release(packet);
    this.#counts.sealed.value++;
    ip.output(sealed, undefined, false);
  }

  #receive(part: Packet, from: Link): void {
    const ip = this.#ip;
    const packet = ip.reassembly.add(part, from.port.index);
    if (!packet) return;
    const opened = this.#open(packet);
    const trafficClass = readHeader(packet)?.trafficClass ?? 0;
    if (typeof opened === 'string') return void this.#drop(packet, opened);
    ip.buffers.release(packet);

    const { inner, tunnel } = opened;
    if (!ip.admit(inner, versionIn(inner).addressSize)) return;
    const [source, destination] = addressesOf(inner);
    if (!tunnel.joins(destination, source)) return void this.#drop(inner, 'policy');
    if (!inheritCongestion(inner, trafficClass)) return void this.#drop(inner, 'congested');
    this.#counts.opened.value++;
    if (ip.isForUs(inner, from)) {
      // Its fragments must not be completed by ones that were sent in the clear.
      const whole = ip.reassembly.add(inner, 'opened');
      if (whole) ip.dispatch(whole, from);
    } else if (ip.spendHop(inner, from)) {
      const onward = this.#tunnelFor(source, destination);
      if (onward) this.#protect(inner, onward, from);
      // Here the appliance acts for the host, and what it has joined it may split again.
      else if (tunnel.plan.mode === 'transport' && packet !== part) ip.output(inner, from, false);
      else ip.forward(inner, from);
    }
  }

  /** The packet stays the caller's. */
  #open(packet: Packet): { inner: Packet; tunnel: Tunnel } | Drop {
    const { end, nextAt } = clearHeaders(packet);
    if (packet.u8(nextAt) !== Protocol.esp || end + ESP_HEADER > packet.length) return 'malformed';
    const spi = packet.u32(end);
    const tunnel = this.#tunnels.find(({ plan }) => plan.spi.inbound === spi);
    if (!tunnel) return 'unknown_spi';
    const contents = tunnel.open(packet.frame().subarray(end));
    if (typeof contents === 'string') return contents;
    if (contents.protocol === Protocol.none) return 'dummy';
    const { buffers } = this.#ip;
    const inner =
      tunnel.plan.mode === 'transport'
        ? withPayload(packet, contents.protocol, [contents.payload], buffers)
        : unwrap(contents, buffers);
    return inner ? { inner, tunnel } : 'malformed';
  }

  #drop(packet: Packet, reason: Drop): true {
    return this.#ip.buffers.discard(packet, this.#dropped[reason]);
  }
}
