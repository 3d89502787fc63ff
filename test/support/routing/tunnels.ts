/** Tunnels of every cipher, mode and version of IP, each with ends and networks of its own. */
import { randomBytes } from 'node:crypto';
import { SUITES } from '../../../apps/lib/ipsec/ciphers.ts';

const KINDS = [
  { cipher: 'aes-gcm', key: 20, outer: 4, inner: 4 },
  { cipher: 'aes-gcm', key: 36, outer: 6, inner: 6 },
  { cipher: 'aes-gcm', key: 28, outer: 4 },
  { cipher: 'aes-gcm', key: 20, outer: 6 },
  { cipher: 'aes-cbc-hmac-sha1', key: 16, outer: 4, inner: 4 },
  { cipher: 'aes-cbc-hmac-sha256', key: 32, outer: 4 },
  { cipher: 'aes-cbc-hmac-sha384', key: 24, outer: 4, inner: 6 },
  { cipher: 'aes-cbc-hmac-sha512', key: 32, outer: 6, inner: 4 },
];

export const INTERFACES = {
  inside: { addresses: ['192.168.1.1/24', '2001:db8:1::1/64'] },
  outside: { addresses: ['192.0.2.1/24', '2001:db8:2::1/64'] },
};
export const HOST = ['192.168.1.2/24', '2001:db8:1::2/64'];
export const lengthOf = (address) => (address.includes(':') ? 128 : 32);

/** `near` and `far` are the hosts that each protects. In transport mode, `near` is a host inside. */
export const TUNNELS = KINDS.map(({ cipher, key, outer, inner }, index) => {
  const number = 10 + index;
  const peer = outer === 4 ? `192.0.2.${number}` : `2001:db8:2::${number}`;
  const near = (inner ?? outer) === 4 ? '192.168.1.2' : '2001:db8:1::2';
  const far = { 4: `10.2.0.${number}`, 6: `2001:db8:9::${number}` }[inner] ?? peer;
  const [localNetworks, peerNetworks] = [near, far].map((address) => [`${address}/${lengthOf(address)}`]);
  const ends = inner
    ? { mode: 'tunnel', local: outer === 4 ? '192.0.2.1' : '2001:db8:2::1', localNetworks, peerNetworks }
    : { mode: 'transport', local: near };
  const { authentication } = SUITES[cipher];
  const keys = () => ({
    encryption: randomBytes(key).toString('hex'),
    ...(authentication > 0 && { authentication: randomBytes(authentication).toString('hex') }),
  });
  return {
    name: `${cipher}, ${ends.mode} mode, to ${far} by ${peer}`,
    near,
    far,
    tunnel: { ...ends, peer, cipher, spi: { inbound: 0x1000 + index, outbound: 0x2000 + index } },
    keys: { inbound: keys(), outbound: keys() },
  };
});

export const SETTINGS = {
  interfaces: INTERFACES,
  tunnels: Object.fromEntries(TUNNELS.map(({ name, tunnel }) => [name, tunnel])),
  keys: Object.fromEntries(TUNNELS.map(({ name, keys }) => [name, keys])),
};
