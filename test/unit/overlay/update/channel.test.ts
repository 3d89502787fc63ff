// Pulled updates in bad weather: odd servers, outages, withdrawals, phases and windows.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { gzipSync } from 'node:zlib';
import { openBundle } from '../../../../image/fleet/update/bundle.ts';
import { installOn, rollBackOn } from '../../../../image/fleet/update/changes.ts';
import { Remote } from '../../../../image/fleet/update/remote.ts';
import { percentileOf } from '../../../../overlay/formats/channel.ts';
import { partitionOf } from '../../../../overlay/formats/partitions.ts';
import { loadRecord, saveRecord } from '../../../../overlay/formats/store.ts';
import { seeded } from '../../../support/random.ts';
import { answerRange, serveChannel } from '../../../support/update/channel.ts';
import { KEY, release, SYSTEM, Unit } from '../../../support/update/unit.ts';
import { eventually } from '../../../support/wait.ts';

const NEW_SYSTEM = seeded(3).bytes(SYSTEM.length);
const CHANGE = { keys: [KEY.key], timeout: 60_000 };
const isPointer = ({ url }) => url.endsWith('latest');

/** One poll, and all that follows from it. Resolves to its finding. */
async function poll(unit) {
  const { agent, pull } = unit;
  await pull.poll();
  if (pull.finding.endsWith('is installed'))
    await eventually(() => assert.ok(unit.agent !== agent && unit.agent.state === 'idle'));
  return pull.finding;
}

test('servers that compress, shorten ranges or are busy for a moment serve too', async () => {
  let busy = true;
  const servers = [
    (_, response, bytes) => response.setHeader('content-encoding', 'gzip').end(gzipSync(bytes)),
    (request, response, bytes) => answerRange(request, response, bytes, 50_000),
    (request, response, bytes) => {
      if (!busy || isPointer(request)) return answerRange(request, response, bytes);
      busy = false;
      response.writeHead(429, { 'retry-after': '0' }).end();
    },
  ];
  for (const answer of servers) {
    using site = Object.assign(await serveChannel(), { answer });
    using unit = await Unit.start(release('1', site));
    await site.put(release('2', { ...site, system: NEW_SYSTEM }));
    assert.deepEqual([await poll(unit), unit.version], ['2 is installed', '2']);
    const { 'user-agent': agent, 'accept-encoding': encoding } = site.requests[0].headers;
    assert.deepEqual([agent, encoding], ['nettap (box 1)', 'identity']);
    if (answer === servers[1]) assert.ok(new Set(site.requests.map(({ socket }) => socket)).size < 6);
  }
});

test("a server's faults are named as the server's, and its Retry-After is obeyed", async () => {
  using site = await serveChannel();
  using unit = await Unit.start(release('1', site));
  await site.put(release('2', site));
  site.answer = (_, response) => response.end('<html>Sign in</html>');
  assert.match(await poll(unit), /something that nettap publish did not write/);
  site.answer = (_, response, bytes) => response.setHeader('content-encoding', 'br').end(bytes);
  assert.match(await poll(unit), /encodes its answer with br/);

  const times = [];
  site.answer = (_, response) => {
    times.push(performance.now());
    response.writeHead(503, { 'retry-after': '1' }).end();
  };
  using _eager = await Unit.start(release('1', { update: { ...site.update, poll: 2 } }));
  await eventually(() => assert.ok(times[1] - times[0] >= 990));
  assert.ok(times.length <= 3);
});

test('a version that cannot reach its channel is given up, and tried again ever less often', async () => {
  using site = await serveChannel();
  using unit = await Unit.start(release('1', site));
  await site.put(release('2', { ...site, bootTimeout: 1 }));
  site.answer = (request, response, bytes) =>
    unit.version === '2' ? request.destroy() : answerRange(request, response, bytes);
  const tried = [];
  for (let polls = 0; polls < 8; polls++) tried.push(Number((await poll(unit)) === '2 is installed'));
  assert.deepEqual([tried, unit.version], [[1, 1, 0, 1, 0, 0, 0, 1], '1']);
  assert.match(unit.last.reason, /did not reach it, nor it its channel/);
  const { pending, shunned } = (await loadRecord(unit.store, 'update')).value;
  assert.deepEqual([pending, shunned.tries], [undefined, 1], 'an older agent would try it again too');
});

test('a rejected bundle stays rejected through other updates, even one that an older agent rejected', async () => {
  using site = await serveChannel();
  using unit = await Unit.start(release('1', site));
  const [five, six] = [release('5', { ...site, code: 'crashes' }), release('6', site)];
  await unit.install(five);
  const { value } = await loadRecord(unit.store, 'update');
  await saveRecord(unit.store, 'update', {
    ...value,
    shunned: { content: openBundle(six).manifest.app.sha256, tries: 0 },
  });
  await unit.boot();
  await unit.install(release('2', { ...site, code: 'crashes' }));
  await unit.install(release('3', site));
  for (const bundle of [five, six]) {
    await site.put(bundle);
    assert.match(await poll(unit), /left alone/);
  }
});

test('with a configuration partition that takes no writes, a bad release is tried once and a good one kept', async () => {
  for (const fault of [() => assert.fail('EIO'), (data) => Buffer.alloc(data.length)]) {
    using site = await serveChannel();
    using unit = await Unit.start(release('1', site));
    const { start, size } = partitionOf(unit.table, 'config');
    unit.stores = (offset, data) => (offset >= start && offset < start + size ? fault(data) : data);
    await site.put(release('2', { ...site, code: 'crashes' }));
    assert.deepEqual(
      [await poll(unit), await poll(unit)],
      ['2 is installed', '2 was rolled back, so it is left alone'],
    );
    await site.put(release('3', site));
    await poll(unit);
    assert.deepEqual([unit.version, unit.last.result], ['3', 'kept']);
  }
});

test('a download that crawls gives way to a push, a rollback and a withdrawal', async () => {
  const interventions = {
    3: (unit, site) => installOn(new Remote(unit.host), openBundle(release('3', site)), CHANGE),
    'left alone': async (unit) =>
      assert.equal((await rollBackOn(new Remote(unit.host), CHANGE)).cancelled, 'the update to 2'),
    'no release': (unit, site, bundle) => site.put(bundle, 0).then(() => unit.pull.poll()),
  };
  for (const [outcome, intervene] of Object.entries(interventions)) {
    using site = await serveChannel();
    using unit = await Unit.start(release('1', site));
    const bundle = release('2', { ...site, system: NEW_SYSTEM });
    await site.put(bundle);
    const stalled = Promise.withResolvers();
    site.answer = (request, response, bytes) =>
      /bytes=[1-9]/.test(request.headers.range) ? stalled.resolve() : answerRange(request, response, bytes);
    const crawling = unit.pull.poll();
    await stalled.promise;
    await intervene(unit, site, bundle);
    await crawling;
    assert.equal(unit.version, outcome === '3' ? '3' : '1');
    if (outcome !== '3') assert.match(await poll(unit), new RegExp(outcome));
  }
});

test('a phased release reaches its share of the units, and can be widened and withdrawn', async () => {
  const percentiles = Array.from({ length: 10_000 }, (_, number) => percentileOf(`pop-${number}`));
  assert.ok(Math.abs(percentiles.filter((percentile) => percentile < 10).length - 1000) < 100);
  assert.equal(percentileOf('pop-3'), 46);

  using site = await serveChannel();
  const [one, two] = [release('1', site), release('2', site)];
  using unit = await Unit.start(one);
  const { percentile } = unit.pull;
  await site.put(one);
  await site.put(two, percentile);
  assert.equal(await poll(unit), '1 is current');
  await site.put(two, percentile + 1);
  assert.equal(await poll(unit), '2 is installed');
  await site.put(two, 0);
  assert.equal(await poll(unit), '2 is current');
  await site.put(release('1.1', site));
});

test('a pulled update waits for the window, even one that closes during the download', async (t) => {
  using site = await serveChannel();
  using unit = await Unit.start(
    release('1', { update: { ...site.update, window: { from: '02:00', to: '04:00' } } }),
  );
  await site.put(release('2', site));
  t.mock.timers.enable({ apis: ['Date'], now: Date.parse('2026-03-01T12:00Z') });
  assert.deepEqual([await poll(unit), unit.writes], ['2 waits for the maintenance window', []]);
  t.mock.timers.setTime(Date.parse('2026-03-02T03:59Z'));
  site.answer = (request, response, bytes) => {
    if (!isPointer(request)) t.mock.timers.tick(60_000);
    answerRange(request, response, bytes);
  };
  assert.deepEqual([await poll(unit), unit.agent.other], ['2 waits for the maintenance window', '2']);
  t.mock.timers.setTime(Date.parse('2026-03-03T02:00Z'));
  assert.equal(await poll(unit), '2 is installed');
});
