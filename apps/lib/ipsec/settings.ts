import { type Cidr, parseCidr, parseIp } from '../addresses.ts';
import { versionOf } from '../headers/version.ts';
import { type Plan, refuse } from '../ip/settings.ts';
import { GCM_SALT, type Keys, SUITES } from './ciphers.ts';

export type Direction = 'inbound' | 'outbound';

export interface TunnelSettings {
  mode: 'tunnel' | 'transport';
  /** The two ends. */
  local: string;
  peer: string;
  /** In tunnel mode, what lies behind each end. */
  localNetworks?: string[];
  peerNetworks?: string[];
  cipher: keyof typeof SUITES;
  /** A number, or hexadecimal text. */
  spi: Record<Direction, number | string>;
  replayWindow: number;
}

export interface IpsecSettings {
  tunnels: Record<string, TunnelSettings>;
  /** By tunnel, in hexadecimal. */
  keys: Record<string, Record<Direction, { encryption: string; authentication?: string }>>;
  otherTraffic: 'route' | 'drop';
}

export interface TunnelPlan extends Pick<TunnelSettings, 'mode' | 'cipher' | 'replayWindow'> {
  name: string;
  local: Uint8Array;
  peer: Uint8Array;
  localNetworks: Cidr[];
  peerNetworks: Cidr[];
  spi: Record<Direction, number>;
}

/** `identity` is the AES key alone. */
export type TunnelKeys = Record<Direction, Keys & { identity: Buffer }>;

/** IANA reserves those below. */
const FIRST_SPI = 256;

function planTunnel(name: string, given: TunnelSettings, { routes }: Plan): TunnelPlan {
  const path = ['tunnels', name];
  const [local, peer] = [parseIp(given.local), parseIp(given.peer)];
  const kindOf = (address: Uint8Array): string | undefined => routes.find(address)?.kind;
  const transport = given.mode === 'transport';
  if (versionOf(local) !== versionOf(peer))
    refuse([...path, 'peer'], 'the two ends are of different IP versions');
  if (kindOf(peer) !== 'unicast') refuse([...path, 'peer'], `there is no route to ${given.peer}`);
  if (kindOf(local) !== 'local' && !(transport && kindOf(local) === 'unicast')) {
    const or = transport ? ' or of a host behind it' : '';
    refuse([...path, 'local'], `${given.local} is no address of the appliance${or}`);
  }
  const networks = (field: 'localNetworks' | 'peerNetworks', end: string): Cidr[] => {
    if (transport && given[field]) refuse([...path, field], 'transport mode protects only the two ends');
    if (!transport && !given[field]) refuse([...path, field], 'tunnel mode needs this list');
    return (given[field] ?? [end]).map(parseCidr);
  };
  const spi = { inbound: Number(given.spi.inbound), outbound: Number(given.spi.outbound) };
  if (Math.min(spi.inbound, spi.outbound) < FIRST_SPI)
    refuse([...path, 'spi'], `numbers below ${FIRST_SPI} are reserved`);
  const localNetworks = networks('localNetworks', given.local);
  const peerNetworks = networks('peerNetworks', given.peer);
  return { ...given, name, local, peer, localNetworks, peerNetworks, spi };
}

/** In the order of their names. Throws a `SettingsError`. */
export function planTunnels({ tunnels }: Pick<IpsecSettings, 'tunnels'>, plan: Plan): TunnelPlan[] {
  const planned = Object.keys(tunnels)
    .sort()
    .map((name) => planTunnel(name, tunnels[name], plan));
  for (const { name, spi } of planned) {
    const first = planned.find((other) => other.spi.inbound === spi.inbound)?.name;
    if (first !== name) refuse(['tunnels', name, 'spi', 'inbound'], `"${first}" has this SPI too`);
  }
  return planned;
}

/** The keys of each tunnel in turn. Throws a `SettingsError`, which never shows a key. */
export function planKeys({ keys }: Pick<IpsecSettings, 'keys'>, tunnels: TunnelPlan[]): TunnelKeys[] {
  const used = new Map<string, string>();
  const read = ({ name, cipher }: TunnelPlan, direction: Direction): TunnelKeys[Direction] => {
    if (!Object.hasOwn(keys, name)) refuse(['keys'], `there are none for the tunnel "${name}"`);
    const path = ['keys', name, direction];
    const decode = (field: keyof Keys, lengths: number[]): Buffer => {
      const key = Buffer.from(keys[name][direction][field]?.replace(/^0x/i, '') ?? '', 'hex');
      if (lengths.includes(key.length)) return key;
      const wanted = lengths[0] === 0 ? 'none' : `${lengths.map((length) => 2 * length).join(' or ')} digits`;
      refuse([...path, field], `${cipher} needs ${wanted}, and there are ${2 * key.length} digits`);
    };
    const encryption = decode('encryption', SUITES[cipher].encryption);
    const authentication = decode('authentication', [SUITES[cipher].authentication]);
    const identity = cipher === 'aes-gcm' ? encryption.subarray(0, -GCM_SALT) : encryption;
    const rival = used.get(identity.toString('hex'));
    if (rival) refuse(path, `this is the key of ${rival} too, and each needs its own`);
    used.set(identity.toString('hex'), path.join('.'));
    return { encryption, authentication, identity };
  };
  return tunnels.map((tunnel) => ({ inbound: read(tunnel, 'inbound'), outbound: read(tunnel, 'outbound') }));
}
