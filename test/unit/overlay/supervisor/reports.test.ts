import assert from 'node:assert/strict';
import { existsSync } from 'node:fs';
import { test } from 'node:test';
import { execa } from 'execa';
import { answerJson, ManagementServer } from '../../../../overlay/services/server.ts';
import { parseReport } from '../../../../overlay/supervisor/instance.ts';
import { metrics, sumCounters } from '../../../../overlay/supervisor/status.ts';
import { seeded } from '../../../support/random.ts';

const AWKWARD = 'a "quoted\\ name\n} 1';
const STATUS = {
  ...{
    state: 'bypass',
    version: '1.0',
    slot: 'a',
    board: 'apu2',
    unit: AWKWARD,
    app: 'bridge',
    watchdog: 'hardware',
  },
  ...{ uptime: 9, inlineFor: 0, boots: 2, failures: 1, lastReset: { cause: 'panic' } },
  ...{ data: { state: 'unusable' }, problems: { data: 'unusable' } },
};
const PYTHON = '/usr/bin/python3';
const PARSER = '/usr/lib/python3/dist-packages/prometheus_client';

test("Prometheus's own parser reads the metrics", {
  skip: !existsSync(PARSER) && 'no python3-prometheus-client',
}, async () => {
  const input = metrics(STATUS, [{ received: 2 ** 53 - 1 }, { [AWKWARD]: 5 }]);
  const samples = JSON.parse(
    (await execa(PYTHON, [`${import.meta.dirname}/../../../support/supervisor/read-metrics.py`], { input }))
      .stdout,
  );
  const find = (name) =>
    samples.filter((sample) => sample[0] === `nettap_${name}`).map((sample) => sample.slice(1));
  assert.equal(find('info')[0][0].unit, AWKWARD);
  assert.deepEqual(
    find('link_state').filter(([, value]) => value),
    [[{ state: 'bypass' }, 1]],
  );
  assert.deepEqual(
    find('problem').filter(([, value]) => value),
    [[{ part: 'data' }, 1]],
  );
  assert.deepEqual(find('app_count_total'), [
    [{ name: 'received', process: '0' }, 2 ** 53 - 1],
    [{ name: AWKWARD, process: '1' }, 5],
  ]);
});

test('a report gives numbers or nothing, however it is damaged', () => {
  const random = seeded(6);
  const line = Buffer.from('{"received":12,"sent":1e999,"__proto__":3,"text":"4"}');
  const counters = parseReport(String(line));
  assert.equal(JSON.stringify(sumCounters([counters, counters])), '{"received":24,"__proto__":6}');
  for (let round = 0; round < 2000; round++)
    assert.ok(Object.values(parseReport(String(random.damage(line))) ?? {}).every(Number.isFinite));
});

test('the server listens on one address, and outlives a handler that throws', async (t) => {
  const server = new ManagementServer();
  server.route('GET', '/status', (_, response) => answerJson(response, 200, { state: 'inline' }));
  server.route('POST', '/update', () => Promise.reject(new Error('no card')));
  const listener = await server.listen('127.0.0.1', 0);
  t.after(() => listener.close().closeAllConnections());
  const { address, port } = listener.address();
  assert.equal(address, '127.0.0.1');
  const ask = async (path, method = 'GET') => {
    const response = await fetch(`http://127.0.0.1:${port}${path}`, { method });
    return [response.status, await response.json()];
  };
  assert.deepEqual(await ask('/update', 'POST'), [500, { error: 'no card' }]);
  assert.deepEqual(await ask('/status?x'), [200, { state: 'inline' }]);
  assert.equal((await ask('/status', 'POST'))[0], 405);
  assert.equal((await ask('/crash'))[0], 404);
});
