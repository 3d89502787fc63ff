import assert from 'node:assert/strict';
import { test } from 'node:test';
import { ownPath } from '../../../../image/core/paths.ts';
import { inline, runApp } from '../../../support/host-app.ts';
import { skipWithoutRoot } from '../../../support/namespace.ts';
import { eventually } from '../../../support/wait.ts';

const options = { skip: skipWithoutRoot() };

test('under a supervisor, a restart leaves the carrier and the MTU alone', options, async () => {
  using link = await inline();
  const read = async (namespace, file) => (await namespace.run('cat', [`/sys/class/net/${file}`])).stdout;
  const state = () => Promise.all([read(link.inside, 'eth0/carrier_changes'), read(link.box, 'inside/mtu')]);
  const heartbeat = { path: '/dev/null', interval: 1000 };
  const start = () => runApp({ namespace: link.box, app: 'bridge', ports: link.ports, heartbeat });
  await link.box.run('ip', ['link', 'set', 'inside', 'down']);

  const first = await start();
  const before = await state();
  assert.equal(await first.stop(), 0);
  assert.deepEqual(await state(), before);
  await using _ = await start();
  assert.deepEqual(await state(), before);
});

test('a frame of the full MTU crosses under a stack of labels', options, async () => {
  using link = await inline();
  const app = ownPath('test/support/api/labeller.ts');
  const neighbour = (namespace) => runApp({ namespace, app, ports: { inside: 'eth0' } });
  await using _ = await runApp({ namespace: link.box, app: 'bridge', ports: link.ports });
  await using one = await neighbour(link.inside);
  await using other = await neighbour(link.outside);
  await eventually(() => assert(one.counters.labelled > 0 && other.counters.labelled > 0));
});
