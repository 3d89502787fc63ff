// configure, logs and reboot against units on files.
import assert from 'node:assert/strict';
import { once } from 'node:events';
import { readFileSync, writeFileSync } from 'node:fs';
import { connect, createServer } from 'node:net';
import { join } from 'node:path';
import { test } from 'node:test';
import { execa } from 'execa';
import { rollBackOn } from '../../../../image/fleet/update/changes.ts';
import { configure } from '../../../../image/fleet/update/configure.ts';
import { remotesOf } from '../../../../image/fleet/update/hosts.ts';
import { readLogs } from '../../../../image/fleet/update/operate.ts';
import { Remote } from '../../../../image/fleet/update/remote.ts';
import { SECTOR } from '../../../../overlay/formats/block-io.ts';
import { authorization } from '../../../../overlay/formats/requests.ts';
import { loadRecord, saveRecord } from '../../../../overlay/formats/store.ts';
import { nettap, temporaryDirectory } from '../../../support/cli.ts';
import { KEY, release, Unit } from '../../../support/update/unit.ts';
import { makeKey } from '../../../support/updates.ts';
import { eventually } from '../../../support/wait.ts';

process.env.NETTAP_KNOWN_UNITS = join(temporaryDirectory(), 'known');
const CHANGE = { keys: [KEY.key], timeout: 60_000, waveSize: 10 };
const OLD = { name: 'pop-3', settings: { token: 'old\nsecret', period: 5 } };
const settingsSchema = { properties: { token: { type: 'string', writeOnly: true } } };

async function configuredUnit(options) {
  const unit = await Unit.start(release('1', { settingsSchema, ...options }));
  await saveRecord(unit.store, 'unit', OLD);
  await unit.boot();
  return unit;
}

function unitFile(settings) {
  const file = join(temporaryDirectory(), 'unit.json');
  writeFileSync(file, JSON.stringify({ settings }));
  return file;
}

const change = (units, settings, options) =>
  configure(remotesOf(units.map(({ host }) => host)), { ...CHANGE, unit: unitFile(settings), ...options });
const stored = async ({ store }) => (await loadRecord(store, 'unit')).value.settings;

/** A line to `line.unit` that records all that crosses it. */
async function tappedLine(unit) {
  const server = createServer((near) => {
    const far = connect(Number(line.unit.host.split(':')[1]), '127.0.0.1');
    for (const [from, to] of [
      [near, far],
      [far, near],
    ])
      from
        .on('data', (data) => line.seen.push(data))
        .on('error', () => to.destroy())
        .pipe(to);
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const line = {
    unit,
    host: `127.0.0.1:${server.address().port}`,
    seen: [],
    [Symbol.dispose]: () => server.close(),
  };
  return line;
}

test('the three commands, with no secret and no log line in clear', async () => {
  using unit = await configuredUnit();
  using line = await tappedLine(unit);
  const run = (name, ...args) => nettap([name, line.host, ...args, '--key', KEY.file]);
  const configured = await run('configure', '--unit', unitFile({ token: 'new secret' }));
  assert.match(configured.stdout, /configured/, configured.stderr);
  assert.deepEqual(await stored(unit), { token: 'new secret', period: 5 });
  unit.services.ring.add('stdout', 'a secret line\x1b[2J');
  assert.match(
    (await run('logs')).stdout,
    /configure: the new settings are kept\n.* stdout: a secret line \[2J$/,
  );
  assert.match((await run('reboot', '--new-data')).stdout, /rebooted/);
  assert.deepEqual([unit.boots, (await loadRecord(unit.store, 'disk')).value], [3, { dataBlank: true }]);
  const seen = Buffer.concat(line.seen).toString('latin1');
  assert.ok(seen.includes('pop-3') && !seen.includes('secret'));
});

test('settings and logs need TLS, a trusted key and a signature for that very session', async () => {
  using unit = await configuredUnit();
  const remote = new Remote(unit.host);
  for (const path of ['/describe', '/configure', '/logs']) {
    await assert.rejects(remote.ask({ path, keys: [KEY.key] }), /served in TLS alone/);
    await assert.rejects(remote.ask({ path, keys: [makeKey().key], secret: true }), /not signed by a key/);
  }
  const { nonce } = (await remote.status()).update;
  const header = `authorization: ${await authorization([KEY.key], { path: '/logs', subject: '-', nonce })}`;
  const { stdout } = await execa('curl', [
    '-sk',
    '--noproxy',
    '*',
    '-XPOST',
    '-H',
    header,
    `https://${unit.host}/logs`,
  ]);
  assert.match(stdout, /signed for another TLS session/);
});

test('no secret goes to another unit at a known address, until its identity is named', async () => {
  using first = await configuredUnit();
  using second = await configuredUnit();
  using line = await tappedLine(first);
  assert.equal((await change([line], {}))[0].result, 'current');
  line.unit = second;
  const [{ reason }] = await change([line], { token: 'new' });
  const [, identity] = /shows the identity (\S+), not/.exec(reason);
  assert.deepEqual(await stored(second), OLD.settings);
  assert.equal((await change([line], { token: 'new' }, { identity }))[0].result, 'configured');
});

test('wrong settings are refused on the host, and harmful ones undone on the first unit', async () => {
  using first = await configuredUnit();
  using second = await configuredUnit();
  await assert.rejects(change([first, second], { token: 7 }), /token must be text/);
  await assert.rejects(change([first], {}, { address: '192.0.2.255/24' }), /broadcast/);
  first.applied = ({ settings }) => {
    first.health = settings.period === 0 ? { failures: 0, healthyFor: 0, fault: 'it broke' } : undefined;
  };
  const results = await change([first, second], { period: 0 });
  assert.deepEqual(
    results.map(({ result, reason }) => reason ?? result),
    ['it broke', 'not-tried'],
  );
  assert.deepEqual([first.services.record, await stored(first), first.boots], [OLD, OLD.settings, 2]);
});

test('settings are undone when contact is lost, by a rollback and by a reset', async () => {
  using cutOff = await configuredUnit({ bootTimeout: 1 });
  cutOff.applied = ({ settings }) => {
    cutOff.reachable = settings.period === 5;
  };
  assert.match((await change([cutOff], { period: 6 }))[0].reason, /the operator did not reach it/);

  using unit = await configuredUnit();
  unit.health = { healthyFor: 0, failures: 0 };
  const endings = {
    cancelled: () => rollBackOn(new Remote(unit.host), CHANGE),
    restarted: () => unit.boot(),
  };
  for (const [word, end] of Object.entries(endings)) {
    const changing = change([unit], { period: 6 });
    await eventually(() => assert.ok(unit.agent.trial.reached));
    await end();
    assert.match((await changing)[0].reason, new RegExp(word));
    assert.deepEqual(unit.services.record, OLD);
  }
});

test('a cut at any sector of the save leaves the old settings or the new', async () => {
  using unit = await configuredUnit();
  const [image, token] = [readFileSync(unit.path), 'x'.repeat(3 * SECTOR)];
  unit.writes = [];
  await change([unit], { token });
  const sectors = unit.writes
    .filter((write) => write !== 'sync')
    .flatMap(({ offset, data }) =>
      Array.from({ length: data.length / SECTOR }, (_, at) => [
        offset + at * SECTOR,
        data.subarray(at * SECTOR, (at + 1) * SECTOR),
      ]),
    );
  unit.restore(image);
  const found = new Set();
  for (const [offset, data] of sectors) {
    for (const content of [Buffer.alloc(SECTOR, 0xff), data]) {
      await unit.card.write(offset, content);
      found.add((await stored(unit)).token);
    }
  }
  assert.deepEqual([...found], [OLD.settings.token, token]);
});

test('a follower gets each line once, through a reboot', async () => {
  using unit = await configuredUnit();
  const lines = [];
  const stop = new AbortController();
  unit.services.ring.add('stdout', 'one');
  const following = readLogs(
    new Remote(unit.host),
    [KEY.key],
    ({ message }) => lines.push(message),
    stop.signal,
  );
  await eventually(() => assert.deepEqual(lines, ['one']));
  unit.services.ring.add('stdout', 'two');
  await eventually(() => assert.deepEqual(lines, ['one', 'two']));
  await unit.boot();
  unit.services.ring.add('stdout', 'three');
  await eventually(() => assert.deepEqual(lines, ['one', 'two', 'three']));
  stop.abort();
  await unit.boot();
  await following;
});
