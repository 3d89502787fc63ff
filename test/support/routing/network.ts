/** An application between namespaces: inside, then the appliance, then outside, which routes to far. */
import assert from 'node:assert/strict';
import { randomBytes } from 'node:crypto';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { temporaryDirectory } from '../cli.ts';
import { inline, runApp } from '../host-app.ts';
import { Namespace, veth } from '../namespace.ts';
import { eventually } from '../wait.ts';

export const [FAR, FAR6] = ['198.51.100.2', '2001:db8:3::2'];
export const FILE = randomBytes(3_000_000);

/** The appliance's outside link carries 1400 bytes, and the route beyond it 1300. */
export async function network(app, settings = {}) {
  const row = await inline({
    inside: ['192.168.1.2/24', '192.168.1.3/24', '2001:db8:1::2/64'],
    outside: ['192.0.2.2/24', '2001:db8:2::2/64'],
  });
  const { inside, box, outside, ports } = row;
  const far = await Namespace.create('far');
  await veth(
    { namespace: outside, name: 'eth1', addresses: ['198.51.100.1/24', '2001:db8:3::1/64'] },
    { namespace: far, name: 'eth0', addresses: [`${FAR}/24`, `${FAR6}/64`] },
  );
  const defaults = (...gateways) => gateways.map((gateway) => `route add default via ${gateway}`);
  await inside.ip(...defaults('192.168.1.1', '2001:db8:1::1'));
  await far.ip(...defaults('198.51.100.1', '2001:db8:3::1'));
  const narrow = [FAR, FAR6].map((address) => `route add ${address} dev eth1 mtu lock 1300`);
  await outside.ip(...narrow, ...(app === 'router' ? defaults('192.0.2.1', '2001:db8:2::1') : []));
  for (const namespace of [outside, far]) {
    const tunables = [
      'ipv4.ip_forward=1',
      'ipv6.conf.all.forwarding=1',
      'ipv4.icmp_ratelimit=0',
      'ipv6.icmp.ratelimit=0',
    ];
    for (const [name, value] of tunables.map((tunable) => tunable.split('='))) {
      await namespace.run('tee', [`/proc/sys/net/${name.replaceAll('.', '/')}`], { input: value });
    }
  }
  const interfaces = {
    inside: { addresses: ['192.168.1.1/24', '2001:db8:1::1/64'] },
    outside: { addresses: ['192.0.2.1/24', '2001:db8:2::1/64'], mtu: 1400 },
  };
  const routes = [
    { to: '0.0.0.0/0', via: '192.0.2.2' },
    { to: '::/0', via: '2001:db8:2::2' },
  ];
  const running = await runApp({ namespace: box, app, ports, settings: { interfaces, routes, ...settings } });
  const close = async () => {
    await running.stop();
    row.remove();
    far.remove();
  };
  return { inside, outside, far, running, [Symbol.asyncDispose]: close };
}

/** Resolves once an answer has come. */
export function ping(namespace, address, ...options) {
  return eventually(() => namespace.run('ping', ['-nq', '-c1', '-W2', ...options, address]), 30_000);
}

export function assertRoute(namespace, options, hops) {
  return eventually(async () => {
    const { stdout } = await namespace.run('traceroute', [
      '-n',
      '-q1',
      '-N1',
      '-m5',
      ...options,
      hops.at(-1),
    ]);
    assert.deepEqual(
      [...stdout.matchAll(/^ *\d+ +(\S+)/gm)].map((match) => match[1]),
      hops,
    );
  }, 30_000);
}

/** The MTUs that tracepath finds on the way. */
export async function pathMtus(namespace, address) {
  await namespace.ip('route flush cache');
  await namespace.run('ip', ['-6', 'route', 'flush', 'cache']);
  const { stdout } = await namespace.run('tracepath', ['-n', '-m6', address]);
  assert.match(stdout, /reached/);
  return [...new Set([...stdout.matchAll(/pmtu (\d+)/g)].map((match) => Number(match[1])))];
}

/** Serves FILE at /file, and elsewhere its own address and the client's. Resolves to a function that kills it. */
export async function nginx(namespace, listen) {
  const folder = temporaryDirectory();
  const paths = ['client_body', 'proxy', 'fastcgi', 'uwsgi', 'scgi'].map(
    (name) => `${name}_temp_path ${name};`,
  );
  const site = `listen ${listen}; root .; location = /file {} location / { return 200 "$server_addr $remote_addr"; }`;
  writeFileSync(join(folder, 'file'), FILE);
  writeFileSync(
    join(folder, 'conf'),
    `daemon off; master_process off; pid pid; events {} http { access_log off; ${paths.join(' ')} server { ${site} } }`,
  );
  const server = namespace.start('nginx', ['-p', folder, '-c', 'conf', '-e', 'stderr']);
  await eventually(() => curl(namespace, listen));
  return () => server.kill('SIGKILL') && server;
}

export async function curl(namespace, url) {
  const options = { encoding: 'buffer', stripFinalNewline: false };
  return Buffer.from(
    (await namespace.run('curl', ['-fsS', '--noproxy', '*', '-m', '60', url], options)).stdout,
  );
}
