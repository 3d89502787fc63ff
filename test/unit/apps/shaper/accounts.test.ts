import assert from 'node:assert/strict';
import { existsSync, mkdirSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { temporaryDirectory } from '../../../support/cli.ts';
import { seeded } from '../../../support/random.ts';
import { assertNear, flow, offer, startShaper } from '../../../support/shaper/rig.ts';
import { eventually } from '../../../support/wait.ts';

const ledgerIn = (folder) => join(folder, 'shaper-quotas.json');
const usedIn = (folder) => JSON.parse(readFileSync(ledgerIn(folder), 'utf8')).accounts[0].used;

/** Sends datagrams of 1000 bytes, by turns up and down, and returns how many crossed. */
function spend(box, count) {
  const flows = [false, true].map((up) => flow('10.0.0.1', 0, { size: 1014, up }));
  for (let sent = 0; sent < count; sent++) box.inject(flows[sent % 2].port, flows[sent % 2].frame);
  return box.take('inside').length + box.take('outside').length;
}

async function session(dataDirectory, users, count) {
  const box = await startShaper({ users }, { dataDirectory });
  const crossed = spend(box, count);
  await box.stop();
  return crossed;
}

test('a quota covers both directions, and blocks only its own user', async () => {
  const box = await startShaper({ users: { a: { quota: '10kB' }, b: {} } });
  assert.equal(spend(box, 25), 10);
  assertNear(offer(box, [flow('10.0.0.2', 1)], 1), [1]);
  assert.deepEqual([box.counters.drop_quota, box.counters.quotas_used_up, box.held], [15, 1, 0]);
  assert.deepEqual(box.emitted, [{ type: 'quota', user: 'a', voucher: '', used: 10_000, state: 'blocked' }]);
  assert.match(box.logged[0], /no data partition/);
});

test('with afterQuota the user is slowed, and what was dropped is not charged', async () => {
  const box = await startShaper({ users: { a: { down: '4Mbit', quota: '1MB', afterQuota: '1Mbit' } } });
  const flows = [flow('10.0.0.1', 12)];
  assertNear(offer(box, flows, 1.5), [4]);
  offer(box, flows, 1);
  assertNear(offer(box, flows, 2), [1]);
});

test('a quota outlives restarts and absence, grows by a top-up, and is whole with a new voucher', async () => {
  const folder = temporaryDirectory();
  assert.equal(await session(folder, { a: { quota: '10kB' } }, 6), 6);
  assert.equal(await session(folder, { b: { quota: '10kB' } }, 2), 2);
  assert.equal(await session(folder, { a: { quota: '10kB' } }, 9), 4);
  assert.equal(await session(folder, { a: { quota: '10kB' } }, 9), 0);
  assert.equal(await session(folder, { a: { quota: '13kB' } }, 9), 3);
  assert.equal(await session(folder, { a: { quota: '5kB', voucher: 'May' } }, 9), 5);
});

test('use is saved at intervals and when the quota runs out, and an idle box writes nothing', async () => {
  const dataDirectory = temporaryDirectory();
  const box = await startShaper({ users: { a: { quota: '10kB' } } }, { dataDirectory });
  spend(box, 4);
  box.advance(60_000);
  await eventually(() => assert.equal(usedIn(dataDirectory), 4000));
  spend(box, 9);
  await eventually(() => assert.equal(usedIn(dataDirectory), 10_000));
  rmSync(ledgerIn(dataDirectory));
  box.advance(600_000);
  await box.stop();
  assert.deepEqual(readdirSync(dataDirectory), []);
});

test('a failed save is counted and tried again', async () => {
  const dataDirectory = join(temporaryDirectory(), 'late');
  const box = await startShaper({ users: { a: { quota: '10kB' } } }, { dataDirectory });
  spend(box, 4);
  box.advance(60_000);
  await eventually(() => assert.equal(box.counters.quota_file_errors, 1));
  mkdirSync(dataDirectory);
  await box.stop();
  assert.equal(usedIn(dataDirectory), 4000);
});

test('a ledger that is damaged, or from a later version, is set aside and never stops the bridge', async () => {
  const random = seeded(5);
  const good = { format: 1, accounts: [{ user: 'a', voucher: '', used: 4000 }] };
  const bad = ['', 'null', JSON.stringify({ ...good, format: 2 }), '{"format":1,"accounts":[null]}'];
  const damaged = Array.from({ length: 40 }, () => random.damage(Buffer.from(JSON.stringify(good))));
  for (const content of [...bad, ...damaged]) {
    const dataDirectory = temporaryDirectory();
    writeFileSync(ledgerIn(dataDirectory), content);
    const box = await startShaper({ users: { a: { quota: '1TB' } } }, { dataDirectory, buffers: 4 });
    assert.equal(spend(box, 1), 1);
    const aside = existsSync(`${ledgerIn(dataDirectory)}.unread`);
    assert.equal(box.counters.quota_file_errors, Number(aside));
    if (bad.includes(content)) assert(aside);
  }
});

test('the report says what each user got, and who got less than was promised', async () => {
  const box = await startShaper({
    link: { down: '9Mbit' },
    users: { fair: {}, oversold: { promise: { down: '6Mbit' } }, impatient: { promise: { delay: '10ms' } } },
    report: { period: '2s', print: 'all' },
  });
  offer(
    box,
    [1, 2, 3].map((host) => flow(`10.0.0.${host}`, 8)),
  );
  const [summary, ...lines] = box.emitted.slice(4);
  const times = { from: '2026-01-01T00:00:02.000Z', to: '2026-01-01T00:00:04.000Z' };
  assert.deepEqual(summary, { format: 1, type: 'period', ...times, lines: 3, missed: 2 });
  assert.deepEqual(
    lines.map(({ user, promisedRate, met }) => [user, promisedRate, met]),
    [
      ['fair', 1.8e6, true],
      ['oversold', 6e6, false],
      ['impatient', 1.8e6, false],
    ],
  );
  for (const { busyRate, bytes, busySeconds } of lines)
    assertNear([busyRate, bytes, busySeconds], [3e6, 750_000, 2]);
  assert.equal(box.counters.service_level_missed, 4);
});
