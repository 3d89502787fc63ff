import assert from 'node:assert/strict';
import { test } from 'node:test';
import { skipWithoutRoot } from '../../support/namespace.ts';
import {
  assertRoute,
  curl,
  FAR,
  FAR6,
  FILE,
  network,
  nginx,
  pathMtus,
  ping,
} from '../../support/routing/network.ts';

test('router', { skip: skipWithoutRoot() }, async (t) => {
  await using net = await network('router');
  const { inside, far } = net;
  for (const [hops, host, absent, server] of [
    [['192.168.1.1', '192.0.2.2', FAR], '192.168.1.2', '192.0.2.9', `${FAR}:80`],
    [['2001:db8:1::1', '2001:db8:2::2', FAR6], '2001:db8:1::2', '2001:db8:2::9', `[${FAR6}]:80`],
  ]) {
    await t.test(`ping from ${host}, whole and in fragments`, async () => {
      for (const size of ['56', '20000']) {
        for (const address of hops) await ping(inside, address, '-s', size);
        await ping(far, host, '-s', size);
      }
      const { stdout } = await inside.run('ping', ['-n', '-c1', '-W30', absent], { reject: false });
      assert.match(stdout, /Host Unreachable|Address unreachable/);
    });
    await t.test(`traceroute from ${host}`, async () => {
      for (const options of [[], ['-I']]) await assertRoute(inside, options, hops);
    });
    await t.test(`TCP and tracepath from ${host} find the path's MTU`, async () => {
      await nginx(far, server);
      assert(FILE.equals(await curl(inside, `${server}/file`)));
      assert.deepEqual(await pathMtus(inside, hops[2]), [1500, 1400, 1300]);
    });
  }
});
