/** `nettap dev`, and with it the Linux back end on this host's kernel. Each runs in a namespace of its own. */
import assert from 'node:assert/strict';
import { randomBytes } from 'node:crypto';
import { existsSync, renameSync, writeFileSync } from 'node:fs';
import { availableParallelism } from 'node:os';
import { join } from 'node:path';
import { test } from 'node:test';
import { execa } from 'execa';
import { ownPath } from '../../../../image/core/paths.ts';
import { temporaryDirectory } from '../../../support/cli.ts';
import { inline, runApp } from '../../../support/host-app.ts';
import { Namespace, skipWithoutRoot } from '../../../support/namespace.ts';
import { tshark } from '../../../support/replay/captures.ts';
import { eventually } from '../../../support/wait.ts';

const options = { skip: skipWithoutRoot() };
const ADDRESSES = { inside: ['192.0.2.1/24'], outside: ['192.0.2.2/24'] };
const TAP_BOTH = ['--port', 'inside=inside', '--port', 'outside=outside'];
const ping = (namespace, ...args) => namespace.run('ping', ['-c', '1', '-W', '1', ...args, '192.0.2.2']);

/** By nsenter, as `ip netns exec` would hide the namespaces that the command makes. */
function dev(namespace, args) {
  const command = [
    `--net=/run/netns/${namespace.name}`,
    process.execPath,
    ownPath('bin/nettap.js'),
    'dev',
    ...args,
  ];
  const child = execa('nsenter', command, { reject: false, all: true, stdin: 'ignore' });
  let unread = '';
  child.all.on('data', (text) => {
    unread += text;
  });
  return {
    child,
    /** Waits for output that comes after the last match. */
    async prints(pattern) {
      await eventually(() => assert.match(unread, pattern));
      const match = pattern.exec(unread);
      unread = unread.slice(match.index + match[0].length);
      return match;
    },
    async [Symbol.asyncDispose]() {
      child.kill('SIGTERM');
      await child;
    },
  };
}

/** All that tapping changes. */
async function interfaceState(box) {
  const [{ flags, mtu, promiscuity, xdp }] = JSON.parse(
    (await box.run('ip', ['-j', '-d', 'link', 'show', 'inside'])).stdout,
  );
  return { flags, mtu, promiscuity, xdp, offloads: (await box.run('ethtool', ['-k', 'inside'])).stdout };
}

const MAIN = `import { defineApp } from 'nettap/app';
import { word } from './word.ts';

export default defineApp((net, settings) => {
  net.emit({ word: word(), ...settings });
  return { receive: (packet, from) => net.ports[1 - from.index].send(packet) };
});
`;

test('it reloads on each change, outlives mistakes, and gives the interfaces back', options, async () => {
  using link = await inline(ADDRESSES);
  const folder = temporaryDirectory();
  const save = (name, text) => {
    writeFileSync(join(folder, 'swap'), text);
    renameSync(join(folder, 'swap'), join(folder, name));
  };
  save('main.ts', MAIN);
  save('word.ts', 'export const word = () => "one";');
  save('settings.json', '{}');
  await link.box.run('ethtool', ['-K', 'inside', 'rxvlan', 'on']);
  const before = await interfaceState(link.box);
  await using run = dev(link.box, [
    folder,
    ...TAP_BOTH,
    '--mtu',
    '2000',
    '--settings',
    join(folder, 'settings.json'),
  ]);
  await run.prints(/\{"word":"one"\}.*is running/s);
  await eventually(() => ping(link.inside));
  assert.notDeepEqual(await interfaceState(link.box), before);

  save('word.ts', 'export { word } from "./new.ts";');
  await run.prints(/Could not resolve.*Not reloaded/s);
  await eventually(() => ping(link.inside));
  save('new.ts', 'export const word = () => "two";');
  await run.prints(/\{"word":"two"\}.*is running/s);

  save('new.ts', '\nexport function word() { throw new Error("oops"); }');
  await run.prints(/Error: oops\n.*new\.ts:2:.*has ended \(1\)/s);
  save('new.ts', 'export const word = () => "three";');
  await run.prints(/\{"word":"three"\}/);
  save('settings.json', '{ "speed": 2 }');
  await run.prints(/\{"word":"three","speed":2\}.*is running/s);
  await eventually(() => ping(link.inside));

  run.child.kill('SIGINT');
  assert.equal((await run.child).exitCode, 0);
  await run.prints(/outside_tx_packets +\d+/);
  assert.deepEqual(await interfaceState(link.box), before);
});

test('with no interfaces it makes neighbours, whose TCP works, and removes them', options, async () => {
  using box = await Namespace.create();
  await using run = dev(box, ['bridge']);
  const [, ...names] = await run.prints(/namespace (\S+).*namespace (\S+).*is running/s);
  const [inside, outside] = names.map((name) => new Namespace(name));
  const server = outside.start('iperf3', ['--server', '--one-off']);
  try {
    await eventually(() => inside.run('iperf3', ['--client', '2001:db8::2', '--bytes', '10M']));
  } finally {
    server.kill();
  }
  await ping(inside, '-s', '1472');
  run.child.kill('SIGTERM');
  await run.child;
  assert(names.every((name) => !existsSync(`/run/netns/${name}`)));
  assert.equal(await box.ip('link show type veth'), '');
});

test('it refuses interfaces that are missing, in use or tapped already', options, async () => {
  using link = await inline();
  await link.box.configure('outside', '198.51.100.1/24');
  await using _other = await runApp({
    namespace: link.box,
    app: 'capture',
    ports: { span: 'inside' },
    dataDirectory: temporaryDirectory(),
  });
  const refusals = [
    [['--port', 'inside=insid'], 2, /There is no interface "insid". Did you mean "inside"/],
    [TAP_BOTH, 2, /outside has the address 198.51.100.1.*--force/s],
    [[...TAP_BOTH, '--force'], 1, /Cannot tap inside: another process has tapped it/],
    [['--port', 'inside=outside', '--force'], 1, /needs a port "outside".*did not start/s],
  ];
  for (const [args, status, message] of refusals) {
    const { exitCode, all } = await dev(link.box, ['bridge', ...args]).child;
    assert.match(all, message);
    assert.equal(exitCode, status);
  }
});

test('an application outlives a flap, a kill frees its ports, and a removal ends it', options, async () => {
  using link = await inline(ADDRESSES);
  const { box, ports } = link;
  const before = await interfaceState(box);
  await using killed = await runApp({ namespace: box, app: 'bridge', ports });
  await eventually(() => ping(link.inside));
  await box.ip('link set outside down', 'link set outside up');
  await eventually(() => ping(link.inside));
  killed.child.kill('SIGKILL');
  assert.equal(await killed.ended, 'SIGKILL');
  // Only the process knew which offloads it had turned off, and the MTU before it made room for labels.
  const { offloads } = before;
  await eventually(async () =>
    assert.deepEqual({ ...(await interfaceState(box)), offloads }, { ...before, mtu: 1532 }),
  );

  await using app = await runApp({ namespace: box, app: 'bridge', ports });
  await eventually(() => ping(link.inside));
  await box.ip('link delete outside');
  assert.equal(await app.ended, 1);
  assert.equal(app.stderr, 'The interface outside has been removed.\n');
});

test('capture serves live and stored traffic, which tshark reads, for its token', options, async () => {
  using link = await inline(ADDRESSES);
  const [folder, token] = [temporaryDirectory(), randomBytes(16).toString('hex')];
  const settings = {
    token,
    filter: { protocols: ['icmp'], hosts: ['192.0.2.2'] },
    fileSize: '2kB',
    files: 100,
  };
  await using app = await runApp({
    namespace: link.box,
    app: 'capture',
    ports: link.ports,
    settings,
    dataDirectory: folder,
  });
  const curl = (name, key = token) => {
    const args = ['-sN', '--oauth2-bearer', key, '-w', '%{http_code}', '-o', join(folder, name)];
    return link.box.start('curl', [...args, '--noproxy', '*', `http://127.0.0.1:8081/${name}`]);
  };
  await eventually(async () => assert.equal((await curl('stored.pcapng', 'wrong')).stdout, '401'));
  const live = curl('live.pcapng');
  await eventually(() => assert(existsSync(join(folder, 'live.pcapng'))));
  await link.inside.run('ping', ['-c', '20', '-A', '-w', '60', '-s', '300', '192.0.2.2']);
  assert.equal((await curl('stored.pcapng')).stdout, '200');
  await app.stop();
  await live;

  for (const name of ['stored.pcapng', 'live.pcapng']) {
    const rows = await tshark(join(folder, name), 'frame.interface_name', 'icmp.type', 'frame.time_epoch');
    assert(rows.length >= 40 && rows.length <= app.counters.capture_recorded);
    assert.deepEqual(
      new Set(rows.map(([role, type]) => `${role} ${type}`)),
      new Set(['inside 8', 'outside 0']),
    );
    assert(Math.abs(Number(rows[0][2]) - Date.now() / 1000) < 300);
  }
});

const twoQueues = {
  skip: options.skip || (availableParallelism() < 2 && 'veth has one queue for each core'),
};

test('frames are taken from every receive queue', twoQueues, async () => {
  using link = await inline(ADDRESSES);
  await link.box.run('ethtool', ['-L', 'inside', 'rx', '2']);
  await link.inside.run('ethtool', ['-L', 'eth0', 'tx', '2']);
  await using _app = await runApp({ namespace: link.box, app: 'bridge', ports: link.ports });
  link.outside.start('iperf3', ['--server']);
  await eventually(async () => assert(await link.outside.listens(5201)));
  // Each connection sticks to the queue that its hash chose.
  await link.inside.run('iperf3', ['--client', '192.0.2.2', '--parallel', '16', '--bytes', '4M'], {
    timeout: 60_000,
  });
});
