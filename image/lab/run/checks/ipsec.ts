/** Traffic must pass through the first tunnel to a peer with its keys, and be unreadable on the way. */
import { randomBytes } from 'node:crypto';
import type { Settings } from '../../../../apps/ipsec/main.ts';
import { parseIp } from '../../../../apps/lib/addresses.ts';
import { SUITES } from '../../../../apps/lib/ipsec/ciphers.ts';
import { Ipsec } from '../../../../apps/lib/ipsec/index.ts';
import type { IpsecSettings, TunnelSettings } from '../../../../apps/lib/ipsec/settings.ts';
import { Failure } from '../../../core/errors.ts';
import { scratchFolder } from '../../../core/scratch.ts';
import { defineCheck } from '../check.ts';
import { ECHO_LENGTHS, hostsIn, PeerHost, routeTo } from '../peer-host.ts';

/** For a board that has no settings. The interfaces are the application's defaults. */
const EXAMPLE = {
  local: '192.0.2.1',
  peer: '192.0.2.2',
  localNetworks: ['192.168.1.0/24'],
  peerNetworks: ['192.168.2.0/24'],
  spi: { inbound: 0x1001, outbound: 0x1002 },
};

/** Documentation networks stand in for the whole Internet. */
const EVERYWHERE: Record<string, string> = { '0.0.0.0/0': '203.0.113.0/24', '::/0': '2001:db8:ffff::/64' };

function throwawayKeys({ cipher = 'aes-gcm' }: Partial<TunnelSettings>): IpsecSettings['keys'][string] {
  const { encryption, authentication } = SUITES[cipher];
  const hex = (length: number): string => randomBytes(length).toString('hex');
  const keys = (): { encryption: string } => ({
    encryption: hex(encryption[0]),
    ...(authentication > 0 && { authentication: hex(authentication) }),
  });
  return { inbound: keys(), outbound: keys() };
}

/** The same tunnel as its other end sees it. */
function mirror(tunnel: TunnelSettings, keys: IpsecSettings['keys'][string]): IpsecSettings {
  const swap = <T>({ inbound, outbound }: Record<string, T>): { inbound: T; outbound: T } => ({
    inbound: outbound,
    outbound: inbound,
  });
  const { local, peer, localNetworks, peerNetworks, spi } = tunnel;
  const other = {
    ...tunnel,
    local: peer,
    peer: local,
    localNetworks: peerNetworks,
    peerNetworks: localNetworks,
  };
  return {
    tunnels: { other: { ...other, spi: swap(spi) } },
    keys: { other: swap(keys) },
    otherTraffic: 'drop',
  };
}

/** The second address of a network, since the first is often a router's. */
function hostIn(network: string): string {
  const hosts = hostsIn(EVERYWHERE[network] ?? network);
  return hosts[1] ?? hosts[0];
}

export default defineCheck<Settings>({
  unit({ app: { settings } }) {
    const own = Object.keys(settings).length > 0;
    const tunnels = (own ? (settings.tunnels ?? {}) : { example: EXAMPLE }) as IpsecSettings['tunnels'];
    const keys = Object.fromEntries(
      Object.entries(tunnels).map(([name, tunnel]) => [name, throwawayKeys(tunnel)]),
    );
    return { settings: own ? { keys } : { tunnels, keys } };
  },

  async run(machine, settings): Promise<string> {
    const [name, tunnel] = Object.entries(settings.tunnels)[0] ?? [];
    if (!tunnel) throw new Failure('The check needs a tunnel in the settings.');
    const near = tunnel.localNetworks ? hostIn(tunnel.localNetworks[0]) : tunnel.local;
    const far = tunnel.peerNetworks ? hostIn(tunnel.peerNetworks[0]) : tunnel.peer;
    using folder = scratchFolder('ipsec');
    using peer = await PeerHost.as(machine, settings, [tunnel.peer, far], folder.path);
    await Ipsec.start(peer.net, peer.ip, mirror(tunnel, settings.keys[name]));

    // The peer refuses what it should have had to decrypt, so an answer proves both directions.
    const [nearAddress, farAddress] = [parseIp(near), parseIp(far)];
    const route = `${far} and ${near} in ESP, with ${tunnel.cipher} in ${tunnel.mode} mode`;
    if (routeTo(machine, settings, near).own) {
      await peer.ping(farAddress, nearAddress);
      return `Pings passed between ${route}.`;
    }
    using _host = await PeerHost.as(machine, settings, [near]);
    await peer.echo(nearAddress, { local: farAddress });
    return `Datagrams of ${ECHO_LENGTHS.join(', ')} bytes passed between ${route}.`;
  },
});
