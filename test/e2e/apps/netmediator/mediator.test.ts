// NetMediator as its users meet it: the command line, outside readers of its exports, and a browser.
import assert from 'node:assert/strict';
import { existsSync, readFileSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { execa } from 'execa';
import { chromium } from 'playwright-core';
import { nettap, temporaryDirectory } from '../../../support/cli.ts';
import {
  batch,
  jsonLines,
  localMediator,
  MINUTE,
  NOON,
  OPERATOR,
  record,
  spawnMediator,
  sum,
  writeConfig,
} from '../../../support/netmediator/mediator.ts';
import { eventually, unusedPort } from '../../../support/wait.ts';

const HOSTILE = '<img src=x onerror=alert(1)>"&';
const RECORDS = [
  record('ann', 'web', 'down', 2 ** 33 + 1),
  record('ann', 'dns', 'up', 700),
  record('zoë', 'mail', 'up', 5000),
  record('x'.repeat(300), 'web', 'up', 9),
  record(null, 'other', 'unknown', 60),
  ...Array.from({ length: 600 }, (_, index) => record(`user${index}`, 'web', 'down', 1000 + index)),
];

async function filled(t) {
  const mediator = await localMediator(t);
  await mediator.send('pop', batch({}, RECORDS));
  const exported = (...args) => nettap(['mediator', 'export', '--config', mediator.config, ...args]);
  return { ...mediator, exported };
}

test('with no arguments it writes a private configuration and serves', async (t) => {
  const cwd = temporaryDirectory();
  const mediator = await spawnMediator(t, ['--listen', '0'], { cwd });
  const file = join(cwd, 'netmediator.json');
  assert.equal(statSync(file).mode & 0o777, 0o600);
  const authorization = `Basic ${btoa(`admin:${JSON.parse(readFileSync(file, 'utf8')).operators.admin}`)}`;
  assert.match(await (await fetch(mediator.url, { headers: { authorization } })).text(), /No counter has/);
  assert.equal((await mediator.stop('SIGTERM')).exitCode, 0);
  assert.ok(existsSync(join(cwd, 'netmediator.db')));
});

test('what was acknowledged outlives a killed mediator', async (t) => {
  const args = ['--config', writeConfig()];
  const first = await spawnMediator(t, args);
  assert.equal(await first.send('pop', batch({}, RECORDS)), 'stored');
  await first.stop('SIGKILL');
  const second = await spawnMediator(t, args);
  assert.equal(await second.send('pop', batch({}, RECORDS)), 'duplicate');
  assert.equal(sum(await second.rows('usage')), sum(RECORDS));
});

test('an export says what may be missing from it, and bad requests say why', async (t) => {
  const { exported } = await filled(t);
  const { stdout, stderr } = await exported('--json', '--from', '2026-03', '--to', '2026-04');
  assert.equal(sum(jsonLines(stdout)), sum(RECORDS));
  assert.match(stderr, /pop has delivered only up to 2026-03-01T12:05:00/);
  const refused = await exported('--by', 'usr');
  assert.equal(refused.exitCode, 2);
  assert.match(refused.stderr, /no column "usr".*"user"/);
  const absent = await exported('--database', join(temporaryDirectory(), 'typo.db'));
  assert.equal(absent.exitCode, 1);
  assert.match(absent.stderr, /typo.db: there is no such file/);
});

test("libfixbuf's ipfixDump reads the IPFIX file", async (t) => {
  const { exported } = await filled(t);
  const file = join(temporaryDirectory(), 'usage.ipfix');
  await exported('--out', file);
  const { stdout, stderr } = await execa('ipfixDump', ['--in', file, '--data']);
  const values = (name) =>
    [...stdout.matchAll(new RegExp(` ${name} : (?:\\(len: \\d+\\) )?(.*)`, 'g'))].map((m) => m[1]);
  assert.equal(stderr, '');
  const bytes = values('octetDeltaCount');
  assert.deepEqual(
    values('userName')
      .map((user, index) => `${user} ${values('applicationName')[index]} ${bytes[index]}`)
      .sort(),
    RECORDS.map(({ user, service, bytes }) => `${user ?? ''} ${service} ${bytes}`).sort(),
  );
  assert.equal(values('flowDirection').length, RECORDS.length - 1);
  assert.match(values('flowStartMilliseconds')[0], /^2026-03-01 12:00:00/);
});

test("pmacct's nfacctd collects the IPFIX from the network", async (t) => {
  const { exported } = await filled(t);
  const folder = temporaryDirectory();
  const port = await unusedPort();
  // pmacct 1.7 takes a field of its user's choice only at a stated length, so it sees the name "ann" alone.
  writeFileSync(join(folder, 'fields'), 'name=user field_type=371 len=3 semantics=str\n');
  const settings = {
    nfacctd_ip: '127.0.0.1',
    nfacctd_port: port,
    aggregate_primitives: join(folder, 'fields'),
    aggregate: 'user',
    plugins: 'print',
    print_output: 'json',
    print_output_file: join(folder, 'out'),
    print_output_file_append: true,
    print_refresh_time: 1,
  };
  writeFileSync(
    join(folder, 'conf'),
    Object.entries(settings)
      .map((pair) => `${pair.join(': ')}\n`)
      .join(''),
  );
  const collector = execa('/usr/sbin/nfacctd', ['-f', join(folder, 'conf')], {
    reject: false,
    detached: true,
  });
  t.after(() => process.kill(-collector.pid, 'SIGKILL'));
  let log = '';
  collector.stderr.on('data', (text) => (log += text));
  await eventually(() => assert.match(log, /waiting for NetFlow/));

  assert.equal((await exported('--collector', `udp://127.0.0.1:${port}`)).exitCode, 0);
  await eventually(() => {
    const collected = jsonLines(readFileSync(join(folder, 'out'), 'utf8'));
    assert.equal(sum(collected), sum(RECORDS));
    assert.equal(sum(collected.filter(({ user }) => user === 'ann')), 2 ** 33 + 701);
  });
});

test('the page, in Chromium', async (t) => {
  const mediator = await localMediator(t, {
    counters: { spare: {} },
    rules: [{ service: 'dns', exclude: true }],
  });
  for (let index = 0; index < 12; index++) {
    const gaps = index === 6 ? [{ start: NOON + 31 * MINUTE, end: NOON + 33 * MINUTE, reason: 'stall' }] : [];
    const records = [
      record('ann', 'web', 'down', 1e6 * (index + 1)),
      record('ann', 'mail', 'up', 1e6),
      record('ann', 'dns', 'up', 100),
      record(HOSTILE, 'web', 'down', 2e6),
      record(null, 'other', 'up', 5e5),
    ];
    await mediator.send(
      'pop',
      batch({ sequence: index + 1, start: NOON + index * 5 * MINUTE, gaps }, records),
    );
  }
  await mediator.report('pop', { run: 'run', sequence: 13, sessions: 1234, spooled: 1 });

  const executablePath = (await execa('which', ['chromium'])).stdout;
  const browser = await chromium.launch({
    executablePath,
    args: ['--disable-gpu', '--disable-quic'],
    timeout: 120_000,
  });
  t.after(() => browser.close());
  const stranger = await browser.newPage({ httpCredentials: { ...OPERATOR, password: 'guess' } });
  assert.equal((await stranger.goto(mediator.url, { timeout: 120_000 })).status(), 401);

  const page = await browser.newPage({ httpCredentials: OPERATOR });
  page.setDefaultTimeout(120_000);
  const complaints = [];
  page.on('dialog', (dialog) => complaints.push(dialog.message()));
  page.on('console', (message) => /favicon/.test(message.location().url) || complaints.push(message.text()));
  const rows = async (id) =>
    (await page.locator(`#${id} tbody tr`).allInnerTexts()).map((row) => row.split('\t'));
  await page.goto(mediator.url);
  await page.getByLabel('From').fill('2026-03-01T12:00');
  await page.getByLabel('To', { exact: true }).fill('2026-03-01T13:00');
  await page.getByRole('button', { name: 'Show' }).click();
  await page.waitForURL(/from=/);

  assert.match(await page.locator('#totals').innerText(), /^120.0 MB billed, 1.2 kB excluded/);
  assert.deepEqual(await rows('users'), [
    ['ann', '12.0 MB', '78.0 MB', '90.0 MB', '48', '24', 'web, mail'],
    [HOSTILE, '0 B', '24.0 MB', '24.0 MB', '24', '12', 'web'],
    ['no known user', '6.0 MB', '0 B', '6.0 MB', '24', '12', 'other'],
  ]);
  const [pop, spare] = await rows('counters');
  assert.deepEqual(
    [pop[1], pop[4], pop[5]],
    ['reporting', '1,234', 'batches spooled: 1, batches missing: 1'],
  );
  assert.deepEqual(spare.slice(0, 2), ['spare', 'never seen']);
  assert.deepEqual(await rows('gaps'), [['pop', '2026-03-01 12:31:00', '120.0 s', 'stall']]);
  assert.equal(await page.locator('#chart .bar').count(), 36);

  assert.match(await page.locator('#caveats').innerText(), /spare has delivered nothing/);

  await page.setViewportSize({ width: 360, height: 740 });
  const cramped = await page.evaluate(() => ({
    overflow: document.documentElement.scrollWidth - innerWidth,
    cut: [...document.querySelectorAll('td, input')].filter((box) => box.scrollWidth > box.clientWidth + 1)
      .length,
  }));
  assert.deepEqual(cramped, { overflow: 0, cut: 0 });
  await page.setViewportSize({ width: 1280, height: 720 });

  await page.getByLabel('Time zone').fill('Asia/Kolkata');
  await page.getByLabel('From').fill('2026-03-01T17:30');
  await page.getByLabel('To', { exact: true }).fill('2026-03-01T18:30');
  await page.getByRole('button', { name: 'Show' }).click();
  await page.waitForURL(/Kolkata/);
  assert.equal((await rows('gaps'))[0][1], '2026-03-01 18:01:00');

  await page.getByRole('link', { name: 'ann' }).click();
  await page.waitForURL(/user=ann/);
  assert.deepEqual(
    (await rows('services')).map((row) => `${row[0]} ${row[3]}`),
    ['web 78.0 MB', 'mail 12.0 MB'],
  );
  const heights = await page
    .locator('#chart .bar.c0')
    .evaluateAll((bars) => bars.map((bar) => bar.getBBox().height));
  assert.deepEqual(
    heights.map((height) => Math.round(height / heights[0])),
    [1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12],
  );
  const [download] = await Promise.all([
    page.waitForEvent('download'),
    page.getByRole('link', { name: 'csv' }).click(),
  ]);
  assert.match(readFileSync(await download.path(), 'utf8'), /,ann,web,standard,down,78000000,/);
  assert.equal(download.suggestedFilename(), 'usage-incomplete.csv');
  assert.deepEqual(complaints, []);
});
