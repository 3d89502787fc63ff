/** Decides which datagrams are protected, and refuses those that should have been (RFC 4301, section 5). */

import type { Counter, Net, Packet } from '../api.ts';
import { messageOf } from '../files.ts';
import { Ipv4View } from '../headers/ipv4.ts';
import { MIN_IPV6_MTU } from '../headers/ipv6.ts';
import { IcmpField } from '../headers/transport.ts';
import { versionOf } from '../headers/version.ts';
import { Protocol } from '../headers/view.ts';
import { namedCounters } from '../ip/buffers.ts';
import { addressesOf, IP, readHeader, versionIn } from '../ip/datagram.ts';
import { quoteIn } from '../ip/icmp.ts';
import type { Filter, Ip, Link } from '../ip/index.ts';
import { clampMss } from '../ip/mss.ts';
import { isLinkLocal } from '../ip/scope.ts';
import { ESP_HEADER } from './ciphers.ts';
import { capacity } from './esp.ts';
import { clearHeaders, inheritCongestion, unwrap, withPayload, wrap } from './modes.ts';
import { isExempt, type Selectors, selectorsOf } from './selectors.ts';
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

/** The checks of RFC 4301, sections 5.2 and 6.2. An answer to a link-local address would leave in the clear. */
function belongsIn(tunnel: Tunnel, inner: Packet, { source, destination, quoted }: Selectors): boolean {
  if (!quoted && quoteIn(inner) !== undefined) return false;
  return tunnel.joins(destination, source) && !isExempt(inner, destination) && !isLinkLocal(source);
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

  arriving(part: Packet, from: Link): boolean {
    const ip = this.#ip;
    const [, to] = addressesOf(part);
    const forUs = ip.isForUs(part, from);
    if (forUs && isExempt(part, to)) return false;
    const isEnd = this.#tunnels.some(({ plan }) => to.equals(plan.local));
    if (isEnd && readHeader(part)?.protocol === Protocol.esp) return this.#receive(part, from);
    const packet = !forUs && this.#mayHideQuote(part) ? ip.reassembly.add(part, from.port.index) : part;
    if (!packet) return true;

    const selectors = selectorsOf(packet, this.#tunnels);
    if (!selectors) return this.#drop(packet, 'policy');
    const { source, destination } = selectors;
    if (this.#tunnelFor(destination, source)) return this.#drop(packet, 'cleartext');
    if (forUs) return false;
    const tunnel = this.#tunnelFor(source, destination);
    // A forged source must not be vouched for.
    if (tunnel ? this.#linkBehind(tunnel, source) !== from : !this.#routesOthers)
      return this.#drop(packet, 'policy');
    if (!tunnel && packet === part) return false;
    if (!ip.spendHop(packet, from)) return true;
    if (tunnel) this.#protect(packet, tunnel, from);
    // What the appliance has joined it may split again.
    else ip.output(packet, from, false);
    return true;
  }

  leaving(packet: Packet): boolean {
    const selectors = selectorsOf(packet, this.#tunnels);
    if (!selectors) return this.#drop(packet, 'policy');
    if (!selectors.quoted && isExempt(packet, selectors.destination)) return false;
    const tunnel = this.#tunnelFor(selectors.source, selectors.destination);
    if (tunnel) this.#protect(selectors.quoted ? this.#fromLocal(packet, tunnel) : packet, tunnel, undefined);
    return tunnel !== undefined;
  }

  #tunnelFor(source: Buffer, destination: Buffer): Tunnel | undefined {
    return this.#tunnels.find((tunnel) => tunnel.joins(source, destination));
  }

  /** A fragment of ICMP that no tunnel takes may be the tail of an error. */
  #mayHideQuote(packet: Packet): boolean {
    const header = readHeader(packet);
    if (!header?.fragmented || header.protocol !== versionIn(packet).icmp) return false;
    return !this.#tunnelFor(...addressesOf(packet));
  }

  /**
   * The link behind which a local address is. Where a local network has no route of its own, the default
   * route would lead to the unprotected side: then there is none.
   */
  #linkBehind(tunnel: Tunnel, address: Buffer): Link | undefined {
    const ip = this.#ip;
    const link = ip.linkTowards(address);
    if (ip.links.length === 1 || link !== ip.linkTowards(tunnel.plan.peer)) return link;
    const route = ip.routes.find(address);
    const byDefault =
      route?.prefixLength === 0 || (route?.gateway && route === ip.routes.find(tunnel.plan.peer));
    return route && byDefault && route.prefixLength < tunnel.localPrefix(address) ? undefined : link;
  }

  /** The appliance's own error, from an address in the tunnel if it has one: kernels accept no other by default. */
  #fromLocal(error: Packet, tunnel: Tunnel): Packet {
    const [source, destination] = addressesOf(error);
    const own = this.#ip.links
      .flatMap(({ addresses }) => addresses)
      .find(({ address }) => versionOf(address) === versionOf(source) && tunnel.isLocal(address));
    if (!own || tunnel.isLocal(source)) return error;
    const message = error.frame().subarray(IP + versionOf(source).headerSize);
    message.writeUInt16BE(0, IcmpField.checksum);
    const rebuilt = this.#ip.icmp.build(own.address, destination, [message]);
    this.#ip.buffers.release(error);
    return rebuilt;
  }

  /** The longest datagram like this one that fits the path once it is sealed. */
  #mtuFor(packet: Packet, { plan, outbound }: Tunnel): number {
    const kept = plan.mode === 'transport' ? clearHeaders(packet).end - IP : 0;
    const outer = plan.mode === 'transport' ? kept : versionOf(plan.local).headerSize;
    return kept + capacity(outbound, this.#ip.pathMtu(plan.peer) - outer);
  }

  /** `from` is undefined for a datagram of the appliance's own. */
  #protect(part: Packet, tunnel: Tunnel, from: Link | undefined): void {
    const ip = this.#ip;
    const { mode, local, peer } = tunnel.plan;
    // Transport mode keeps the header, so it has no way to carry an error that a third party sent.
    if (mode === 'transport' && !addressesOf(part)[0].equals(local)) return void this.#drop(part, 'policy');
    const packet = mode === 'transport' ? ip.reassembly.add(part, 'unsealed') : part;
    if (!packet) return;
    const mtu = this.#mtuFor(packet, tunnel);
    if (from && ip.clampsMss) clampMss(packet, Math.min(mtu, from.mtu));
    const { end, nextAt } = clearHeaders(packet);
    const header = readHeader(packet);
    const isIpv4 = header instanceof Ipv4View;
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

  #receive(part: Packet, from: Link): true {
    const ip = this.#ip;
    const packet = ip.reassembly.add(part, from.port.index);
    if (!packet) return true;
    const opened = this.#open(packet);
    const trafficClass = readHeader(packet)?.trafficClass ?? 0;
    if (typeof opened === 'string') return this.#drop(packet, opened);
    ip.buffers.release(packet);

    const { inner, tunnel } = opened;
    if (!ip.admit(inner, versionIn(inner).addressSize)) return true;
    const selectors = selectorsOf(inner, this.#tunnels);
    if (!selectors || !belongsIn(tunnel, inner, selectors)) return this.#drop(inner, 'policy');
    if (!inheritCongestion(inner, trafficClass)) return this.#drop(inner, 'congested');
    this.#counts.opened.value++;
    if (ip.clampsMss) clampMss(inner, this.#mtuFor(inner, tunnel));
    this.#passOn(inner, selectors, tunnel, from, packet !== part);
    return true;
  }

  /** Delivers or routes what came out of a tunnel. `joined` says that it came in fragments. */
  #passOn(inner: Packet, selectors: Selectors, tunnel: Tunnel, from: Link, joined: boolean): void {
    const ip = this.#ip;
    if (ip.isForUs(inner, from)) {
      // Its fragments must not be completed by ones that were sent in the clear.
      const whole = ip.reassembly.add(inner, 'opened');
      if (whole) ip.dispatch(whole, from);
      return;
    }
    if (!ip.spendHop(inner, from)) return;
    const onward = this.#tunnelFor(selectors.source, selectors.destination);
    if (onward) this.#protect(inner, onward, from);
    else if (!this.#linkBehind(tunnel, selectors.destination)) ip.refuse(inner, 'no_route', 'noRoute', from);
    // Here the appliance acts for the host, and what it has joined it may split again.
    else if (tunnel.plan.mode === 'transport' && joined) ip.output(inner, from, false);
    else ip.forward(inner, from);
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
