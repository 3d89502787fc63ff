/** Boards whose kernel holds the other end of each of TUNNELS, on an interface that is not tapped. */
import { lengthOf, TUNNELS } from '../tunnels.ts';

const isIpv6 = (address) => address.includes(':');
const onLink = (address) => `${address}/${isIpv6(address) ? 64 : 24}`;
const alone = (address) => `${address}/${lengthOf(address)}`;
const hashOf = (cipher) => cipher.split('-').at(-1);
const BEHIND = TUNNELS.filter(({ tunnel }) => tunnel.mode === 'tunnel').map(({ far }) => far);
const ADDRESSES = [...TUNNELS.map(({ tunnel }) => onLink(tunnel.peer)), ...BEHIND.map(alone)];
const ROUTES = { '192.168.1.0/24': '192.0.2.1', '2001:db8:1::/64': '2001:db8:2::1' };

/** Each direction of each tunnel. `way` is as the kernel sees it. */
const ASSOCIATIONS = TUNNELS.flatMap(({ near, far, tunnel: { local, peer, spi, mode, cipher }, keys }) => [
  {
    way: 'in',
    from: local,
    to: peer,
    source: near,
    target: far,
    spi: spi.outbound,
    mode,
    cipher,
    ...keys.outbound,
  },
  {
    way: 'out',
    from: peer,
    to: local,
    source: far,
    target: near,
    spi: spi.inbound,
    mode,
    cipher,
    ...keys.inbound,
  },
]);

function xfrm({ way, from, to, source, target, spi, mode, cipher, encryption, authentication }) {
  const hash = hashOf(cipher);
  const algorithms = authentication
    ? `enc cbc(aes) 0x${encryption} auth-trunc hmac(${hash}) 0x${authentication} ${hash === 'sha1' ? 96 : hash.slice(3) / 2}`
    : `aead rfc4106(gcm(aes)) 0x${encryption} 128`;
  const ends = `src ${from} dst ${to} proto esp`;
  return [
    `xfrm state add ${ends} spi ${spi} mode ${mode} replay-window 32 flag af-unspec ${algorithms}`,
    `xfrm policy add src ${source} dst ${target} dir ${way} tmpl ${ends} mode ${mode}`,
  ];
}

function setkey({ way, from, to, source, target, spi, mode, cipher, encryption, authentication }) {
  const algorithms = authentication
    ? `-E aes-cbc 0x${encryption} -A hmac-${hashOf(cipher).replace(/sha(?=\d{3})/, 'sha2-')} 0x${authentication}`
    : `-E aes-gcm-16 0x${encryption}`;
  const ends = mode === 'tunnel' ? `${from}-${to}` : '';
  return [
    `add -n ${from} ${to} esp ${spi} -m ${mode} -r 4 ${algorithms};`,
    `spdadd -n ${source} ${target} any -P ${way} ipsec esp/${mode}/${ends}/require;`,
  ];
}

function linux() {
  const add = (address) => `address add ${address} dev eth3${isIpv6(address) ? ' nodad' : ''}`;
  const lines = [
    'link set eth3 up',
    ...ADDRESSES.map(add),
    ...Object.entries(ROUTES).map(([to, via]) => `route add ${to} via ${via}`),
  ];
  // One batch would keep the first line's version of IP for the rest.
  const batches = [lines, ...ASSOCIATIONS.flatMap(xfrm).map((line) => [line])];
  return {
    programs: ['iproute2:/bin/ip'],
    files: { '/proc/sys/net/ipv6/conf/lo/disable_ipv6': '0' },
    drivers: [
      'xfrm_user',
      'esp4',
      'esp6',
      'gcm',
      'ghash-generic',
      'ctr',
      'cbc',
      'authenc',
      'sha512_generic',
      'drbg',
      'seqiv',
      'echainiv',
    ],
    commands: batches.map((batch) => ({
      program: '/bin/ip',
      args: ['-batch', '-'],
      input: `${batch.join('\n')}\n`,
    })),
  };
}

function freebsd() {
  const family = (address) => (isIpv6(address) ? 'inet6' : 'inet');
  const add = (address) => ({
    program: '/sbin/ifconfig',
    args: ['vtnet3', family(address), address, 'alias'],
  });
  return {
    programs: ['/sbin/ifconfig', '/sbin/route', '/sbin/setkey', '/sbin/sysctl'],
    drivers: ['ipsec'],
    commands: [
      { program: '/sbin/sysctl', args: ['net.inet.ip.rfc1122_strong_es=0', 'net.inet6.ip6.dad_count=0'] },
      { program: '/sbin/ifconfig', args: ['vtnet3', 'inet6', '-ifdisabled', 'auto_linklocal', 'up'] },
      ...ADDRESSES.map(add),
      ...Object.entries(ROUTES).map(([to, via]) => ({
        program: '/sbin/route',
        args: ['-n', 'add', `-${family(to)}`, to, via],
      })),
      { program: '/sbin/setkey', args: ['-c'], input: `${ASSOCIATIONS.flatMap(setkey).join('\n')}\n` },
    ],
  };
}

/** The fields of the board, and the unit's record. */
export function peerBoard(base) {
  const { files = {}, commands, ...fields } = base === 'qemu-linux' ? linux() : freebsd();
  return {
    fields: { extends: base, app: { name: import.meta.dirname }, watchdog: { heartbeat: '10s' }, ...fields },
    unit: { settings: { files, commands } },
  };
}
