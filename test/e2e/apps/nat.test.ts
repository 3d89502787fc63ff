import assert from 'node:assert/strict';
import { test } from 'node:test';
import { skipWithoutRoot } from '../../support/namespace.ts';
import {
  assertRoute,
  curl,
  FAR,
  FILE,
  network,
  nginx,
  pathMtus,
  ping,
} from '../../support/routing/network.ts';
import { eventually } from '../../support/wait.ts';

// Nothing outside has a route to the inside, so every answer proves a translation.
test('nat', { skip: skipWithoutRoot() }, async (t) => {
  await using net = await network('nat', {
    forwards: [{ protocol: 'tcp', port: 8080, to: '192.168.1.3', toPort: 80 }],
  });
  const { inside, far } = net;

  await t.test('ping, whole and in fragments', async () => {
    for (const size of ['56', '20000']) await ping(inside, FAR, '-s', size);
  });
  await t.test('traceroute by UDP, ICMP and TCP, and tracepath', async () => {
    for (const options of [[], ['-I'], ['-T']])
      await assertRoute(inside, options, ['192.168.1.1', '192.0.2.2', FAR]);
    assert.deepEqual(await pathMtus(inside, FAR), [1500, 1400, 1300]);
  });
  await t.test('DNS, with an answer in fragments', async () => {
    const texts = [...'abcdefghijkl'].map((letter) => `--txt-record=big.test,${letter.repeat(250)}`);
    const options = [
      '-k',
      '-C',
      '/dev/null',
      '--pid-file',
      '--no-resolv',
      '--no-hosts',
      '--edns-packet-max=4096',
    ];
    far.start('dnsmasq', [...options, '--host-record=www.test,203.0.113.5', ...texts]);
    const dig = async (...query) =>
      (await inside.run('dig', [`@${FAR}`, '+short', '+ignore', '+bufsize=4096', ...query])).stdout;
    await eventually(async () => assert.equal(await dig('www.test'), '203.0.113.5'));
    await eventually(async () =>
      assert.equal((await dig('big.test', 'TXT')).split('\n').length, texts.length),
    );
  });
  await t.test('iperf3 by TCP each way, and by UDP', async () => {
    far.start('iperf3', ['-s']);
    const iperf = (...options) =>
      eventually(async () => {
        const { error, end } = JSON.parse((await inside.run('iperf3', ['-J', '-c', FAR, ...options])).stdout);
        assert.equal(error, undefined);
        return end;
      });
    for (const options of [['-P4'], ['-R']])
      assert((await iperf('-n', '20M', ...options)).sum_received.bytes > 1e6);
    const { sum } = await iperf('-u', '-b', '2M', '-l', '1000', '-k', '100');
    assert(sum.packets - sum.lost_packets > 50);
  });
  await t.test('a forward, from outside and from inside', async () => {
    await nginx(inside, '192.168.1.3:80');
    assert.equal(String(await curl(far, '192.0.2.1:8080')), `192.168.1.3 ${FAR}`);
    assert.equal(String(await curl(inside, '192.0.2.1:8080')), '192.168.1.3 192.0.2.1');
    await inside.ip('route flush cache');
    assert(FILE.equals(await curl(far, '192.0.2.1:8080/file')));
  });
});
