/** `ipsec` on the harness with one tunnel, and the packets of its peer. */
import { SUITES } from '../../../apps/lib/ipsec/ciphers.ts';
import { open, seal } from '../../../apps/lib/ipsec/esp.ts';
import { temporaryDirectory } from '../cli.ts';
import { ip, udp } from '../frames.ts';
import { decodeDatagram, FAR, HOST, PUBLIC, start } from './rig.ts';

export const REMOTE = '10.2.0.5';
export const KEYS = { inbound: { encryption: '11'.repeat(20) }, outbound: { encryption: '22'.repeat(20) } };
export const SITE = {
  local: PUBLIC,
  peer: FAR,
  localNetworks: ['192.168.1.0/24', '2001:db8:1::/64'],
  peerNetworks: ['10.2.0.0/16', '2001:db8:9::/64'],
  spi: { inbound: 0x1001, outbound: '0x1002' },
};
export const TRANSPORT = {
  mode: 'transport',
  local: HOST,
  localNetworks: undefined,
  peerNetworks: undefined,
};
export const [theirs, ours] = Object.values(KEYS).map(({ encryption }) =>
  SUITES['aes-gcm'].make({ encryption: Buffer.from(encryption, 'hex') }),
);

export function gateway(tunnel = {}, dataDirectory = temporaryDirectory(), more = {}) {
  return start(
    'ipsec',
    { tunnels: { site: { ...SITE, ...tunnel } }, keys: { site: KEYS }, ...more },
    { dataDirectory },
  );
}

export function fromPeer(
  sequence,
  inner = udp({ from: REMOTE, to: HOST }),
  { spi = 0x1001, to = PUBLIC, ...contents } = {},
) {
  const parts = seal(theirs, spi, sequence, {
    protocol: inner[14] >> 4 === 4 ? 4 : 41,
    payload: inner.subarray(14),
    ...contents,
  });
  return ip({ from: FAR, to, protocol: 50, payload: Buffer.concat(parts) });
}

export const inside = ({ payload }) => decodeDatagram(open(ours, payload).payload);
