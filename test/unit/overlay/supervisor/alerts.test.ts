// The shipped rules, run by promtool over the supervisor's own metrics.
import assert from 'node:assert/strict';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { execa } from 'execa';
import { ownPath } from '../../../../image/core/paths.ts';
import { metrics } from '../../../../overlay/supervisor/status.ts';
import { temporaryDirectory } from '../../../support/cli.ts';

const RULES = ownPath('docs/operate/alerts.yml');
const MINUTES = 20;
const WELL = {
  ...{ state: 'inline', version: '1', slot: 'a', board: 'b', unit: 'u', app: 'a', watchdog: 'hardware' },
  ...{ uptime: 9, inlineFor: 9, boots: 1, failures: 0, lastReset: { cause: 'planned' }, problems: {} },
  ...{ data: { size: 1000, free: 500 }, update: { state: 'idle', channelSilence: 60 }, up: 1, clockError: 0 },
};

/** How a unit differs from a healthy one, minute by minute, for each alert. */
const TROUBLES = {
  none: () => ({}),
  NettapUnreachable: () => ({ up: 0 }),
  NettapLinkBlocked: () => ({ state: 'blocked' }),
  NettapLinkBypassed: () => ({ state: 'bypass' }),
  NettapApplicationFailing: (minute) => ({ failures: Number(minute > 10) }),
  NettapRebootingOften: (minute) => ({ boots: minute >> 2 }),
  NettapUnplannedReset: () => ({ lastReset: { cause: 'watchdog' } }),
  NettapProblem: () => ({ problems: { syslog: 'down' } }),
  NettapDataFilling: () => ({ data: { size: 1000, free: 50 } }),
  NettapUpdateRolledBack: () => ({ update: { state: 'idle', last: { result: 'rolled-back' } } }),
  NettapChannelSilent: () => ({ update: { state: 'idle', channelSilence: 90_000 } }),
  NettapClockWrong: () => ({ clockError: 100_000 }),
};

function seriesOf(t, instance, trouble) {
  const series = new Map();
  for (let minute = 0; minute <= MINUTES; minute++) {
    const status = { ...WELL, ...trouble(minute) };
    t.mock.timers.setTime(60_000 * minute + status.clockError);
    const text = `${metrics(status, [], status.update)}up ${status.up}\n`;
    for (const [, name, labels = '', value] of text.matchAll(/^(\w+)(?:\{(.*)\})? (\S+)$/gm)) {
      const key = `${name}{job="nettap",instance="${instance}",${labels}}`;
      series.set(key, `${series.get(key) ?? ''} ${value}`);
    }
  }
  return [...series].map(([key, values]) => ({ series: key, values: values.trim() }));
}

test('each alert fires for its own trouble alone, and none for a healthy unit', async (t) => {
  const alerts = [...readFileSync(RULES, 'utf8').matchAll(/alert: (\w+)/g)].map(([, name]) => name);
  assert.deepEqual(['none', ...alerts], Object.keys(TROUBLES));
  t.mock.timers.enable({ apis: ['Date'] });
  const series = Object.entries(TROUBLES).flatMap(([name, trouble]) => seriesOf(t, name, trouble));
  t.mock.timers.reset();
  const firing = {
    expr: 'count by (alertname, instance) (ALERTS{alertstate="firing"})',
    eval_time: `${MINUTES}m`,
    exp_samples: alerts.map((name) => ({ labels: `{alertname="${name}",instance="${name}"}`, value: 1 })),
  };
  const file = join(temporaryDirectory(), 'test.json');
  const tests = [{ interval: '1m', input_series: series, promql_expr_test: [firing] }];
  writeFileSync(file, JSON.stringify({ rule_files: [RULES], tests }));
  assert.match((await execa('promtool', ['test', 'rules', file])).stdout, /SUCCESS/);
});
