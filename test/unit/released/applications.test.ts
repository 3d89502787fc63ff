// Today's applications and mediator carry on from what the release stored, and serve its routes.
import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { temporaryDirectory } from '../../support/cli.ts';
import { udp } from '../../support/frames.ts';
import { jsonLines, spawnMediator } from '../../support/netmediator/mediator.ts';
import {
  assertHas,
  copyOfSample,
  sampleJson,
  samplePath,
  sampleText,
  startWithSampleSettings,
} from '../../support/released/samples.ts';
import { eventually, unusedPort } from '../../support/wait.ts';

const TOKEN = 'a token of some length';
/** A minute after the samples were written. */
const startTime = sampleJson('data/netcounter/state.json').until + 60_000;

const resume = (name, options) =>
  startWithSampleSettings(name, { dataDirectory: copyOfSample('data'), startTime, ...options });

const download = (port, path) =>
  eventually(() =>
    fetch(`http://127.0.0.1:${port}${path}`, { headers: { authorization: `Bearer ${TOKEN}` } }),
  );

/** A datagram of 1000 bytes from a user. */
function upload(from) {
  const six = from.includes(':');
  return udp({ from, to: six ? '2001:db8:ffff::9' : '203.0.113.9', payload: Buffer.alloc(six ? 952 : 972) });
}

/** The samples quote only in their last column, which holds JSON. */
function csvRows(text) {
  const [names, ...rows] = text
    .trim()
    .split('\r\n')
    .map((line) => line.replace(/".*"/, (quoted) => quoted.replaceAll(',', ';')).split(','));
  return rows.map((cells) => Object.fromEntries(names.map((name, at) => [name, cells[at]])));
}

test("the shaper's ledger keeps what each user has spent", async () => {
  const port = await unusedPort();
  const shaper = await resume('shaper', { live: true, more: { report: { port, token: TOKEN } } });
  const crossing = (address) => {
    for (let count = 0; count < 10; count++) shaper.inject('inside', upload(address));
    return shaper.take('outside').length;
  };
  const crossed = { ann: crossing('10.0.0.1'), bob: crossing('10.0.0.2') };
  const report = await (await download(port, '/report')).text();
  await shaper.stop();
  assert.deepEqual(crossed, { ann: 4, bob: 0 });
  assert.match(report, /"ann"/);
});

test('ESP goes on from the recorded sequence numbers, both ways', async () => {
  const gateway = await resume('ipsec');
  gateway.take('inside');
  gateway.take('outside');
  const delivered = Object.values(sampleJson('esp-frames.json')).map((frame) => {
    gateway.inject('outside', Buffer.from(frame, 'hex'));
    return gateway.take('inside').length;
  });
  assert.deepEqual([delivered, gateway.counters.ipsec_drop_replayed], [[0, 1], 1]);

  gateway.inject('inside', udp({ from: '192.168.1.2', to: '10.2.0.5', toMac: '02:6e:74:00:00:01' }));
  const [sealed] = gateway.take('outside');
  const sequenceAt = 14 + 20 + 4;
  assert.equal(sealed.readUInt32BE(sequenceAt), 65_537);
  await gateway.stop();
});

test('capture still hands out the stored file', async () => {
  const listen = { address: '127.0.0.1', port: await unusedPort() };
  const capture = await resume('capture', { live: true, more: { token: TOKEN, listen } });
  const stored = Buffer.from(await (await download(listen.port, '/stored.pcapng')).arrayBuffer());
  const live = await download(listen.port, '/live.pcapng');
  await live.body.cancel();
  await capture.stop();
  assert.ok(stored.includes(readFileSync(samplePath('data/capture/capture-00000001.pcapng'))));
  assert.equal(live.status, 200);
});

test("the mediator's database, and NetCounter's spool and sessions", async (t) => {
  const config = join(copyOfSample('netmediator'), 'netmediator.json');
  const { url } = await spawnMediator(t, ['--config', config]);
  const { secret, operators } = sampleJson('netmediator/netmediator.json');
  async function get(path) {
    const headers = { authorization: `Basic ${btoa(`admin:${operators.admin}`)}` };
    const response = await fetch(url + path, { headers });
    assert.equal(response.status, 200, path);
    return response.text();
  }

  await t.test('every export has the values that the release gave', async () => {
    for (const table of ['usage', 'records', 'gaps', 'counters']) {
      // A counter's state depends on the time of asking.
      const expected = csvRows(sampleText(`netmediator/${table}.csv`)).map(({ state, ...row }) => row);
      assertHas(csvRows(await get(`/v1/${table}.csv`)), expected);
    }
    for (const path of ['/', '/style.css', '/v1/usage.ipfix?from=2026-12&to=2027-01&step=1d&user=ann'])
      assert.notEqual(await get(path), '');
  });

  await t.test('the spooled batch is billed once, and the sessions still name their users', async (t) => {
    process.env.TMPDIR = temporaryDirectory();
    const counter = await resume('netcounter', {
      live: true,
      more: { period: '0.2s', mediator: { url, secret } },
    });
    for (const address of ['192.0.2.1', '2001:db8:7::1', '192.0.2.3'])
      counter.inject('inside', upload(address));
    const clock = setInterval(() => counter.advance(10), 10);
    t.after(() => clearInterval(clock));
    const stored = { ann: 1100, zoë: 200, gone: 300, null: 303 };
    const expected = { ...stored, ann: 1100 + 400 + 1000, zoë: 200 + 500 + 1000, null: 303 + 1000 };
    await eventually(async () => {
      const rows = jsonLines(await get('/v1/usage.jsonl?by=user&all=1'));
      assert.deepEqual(Object.fromEntries(rows.map(({ user, bytes }) => [user, bytes])), expected);
    });
    await counter.stop();
    assertHas(counter.counters, { user_bytes: 2000, unknown_bytes: 1000, durable: 1, sessions: 2 });
  });
});
