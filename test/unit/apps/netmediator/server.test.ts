import assert from 'node:assert/strict';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { createServer as createHttpServer } from 'node:http';
import { createServer } from 'node:net';
import { join } from 'node:path';
import { test } from 'node:test';
import { execa } from 'execa';
import { digestOf, ROUTES, signRequest } from '../../../../apps/lib/billing/wire.ts';
import { post } from '../../../../apps/netcounter/delivery/client.ts';
import { Damaged, readBatch } from '../../../../apps/netmediator/batch.ts';
import { loadConfig } from '../../../../apps/netmediator/config.ts';
import { runExport } from '../../../../apps/netmediator/export/run.ts';
import { csvField } from '../../../../apps/netmediator/export/text.ts';
import { parseQuery, parseTime } from '../../../../apps/netmediator/query.ts';
import { compileRules } from '../../../../apps/netmediator/rules.ts';
import { temporaryDirectory } from '../../../support/cli.ts';
import { batch, localMediator, record, SECRET, writeConfig } from '../../../support/netmediator/mediator.ts';
import { seeded } from '../../../support/random.ts';

const DATA = batch({}, [record('ann', 'web', 'up', 5)]);

test('only the holder of a counter’s secret can store under its name', async (t) => {
  const own = 'the secret of one counter';
  const { url, rows } = await localMediator(t, { counters: { special: { secret: own } } });
  const send = (counter, secret) => post({ url, counter, secret }, ROUTES.batch, DATA);
  await assert.rejects(send('pop', 'not the right secret'), /403/);
  await assert.rejects(send('special', SECRET), /403/);
  assert.deepEqual(await rows('usage'), []);
  assert.equal((await send('special', own)).result, 'stored');

  const closed = await localMediator(t, { secret: undefined });
  for (const counter of ['pop', 'constructor']) await assert.rejects(closed.send(counter, DATA), /403/);
});

test('a signature covers the body, the envelope and the route', async (t) => {
  const { url } = await localMediator(t);
  const envelopeOf = async (shift) =>
    encodeURIComponent(JSON.stringify({ counter: 'pop', nonce: '1', digest: await digestOf(DATA), shift }));
  const signed = await envelopeOf(0);
  const send = async ({ route = ROUTES.batch, body = DATA, envelope = signed }) => {
    const headers = {
      'nettap-envelope': envelope,
      'nettap-signature': signRequest(SECRET, ROUTES.batch, signed),
    };
    return (await fetch(url + route, { method: 'POST', headers, body })).status;
  };
  assert.equal(await send({ body: batch({}, [record('ann', 'web', 'up', 6)]) }), 403);
  assert.equal(await send({ envelope: await envelopeOf(1) }), 403);
  assert.equal(await send({ envelope: '%' }), 403);
  assert.equal(await send({ route: ROUTES.status }), 403);
  assert.equal(await send({}), 200);
});

test('a counter believes no acknowledgement that is not signed', async () => {
  await using server = createHttpServer((_, response) => response.end('{"result":"stored","time":0}'));
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const peer = { url: `http://127.0.0.1:${server.address().port}`, counter: 'pop', secret: SECRET };
  await assert.rejects(post(peer, ROUTES.batch, DATA), /not signed/);
});

test('everything but the counters’ routes needs an operator', async (t) => {
  const { url, get } = await localMediator(t);
  for (const path of ['/', '/style.css', '/v1/usage.csv', '/v1/counters.jsonl', '/v1/batch', '/absent']) {
    for (const authorization of ['', `Basic ${btoa('ops:')}`, `Basic ${btoa(`pop:${SECRET}`)}`]) {
      assert.equal((await fetch(url + path, { headers: { authorization } })).status, 401, path);
    }
  }
  assert.equal((await get('/')).status, 200);
  for (const path of [
    '/?step=1ms',
    '/v1/usage.csv?form=2026-01',
    '/v1/gaps.ipfix',
    '/v1/usage.xml',
    '/?user=%00',
  ]) {
    assert.equal((await get(path)).status, 400, path);
  }
});

test('with a certificate it speaks https, which a counter checks', async (t) => {
  const [certificate, key] = ['cert.pem', 'key.pem'].map((name) => join(temporaryDirectory(), name));
  const subject = ['-subj', '/CN=mediator', '-addext', 'subjectAltName=IP:127.0.0.1'];
  await execa('openssl', [
    'req',
    '-x509',
    '-newkey',
    'ed25519',
    '-nodes',
    '-out',
    certificate,
    '-keyout',
    key,
    ...subject,
  ]);
  const { url } = await localMediator(t, { tls: { certificate, key } });
  const peer = { url, counter: 'pop', secret: SECRET };
  await assert.rejects(post(peer, ROUTES.batch, DATA), /self-signed/);
  assert.equal(
    (await post({ ...peer, ca: readFileSync(certificate, 'utf8') }, ROUTES.batch, DATA)).result,
    'stored',
  );
});

test('IPFIX over TCP is the IPFIX of the download', async (t) => {
  const mediator = await localMediator(t);
  await mediator.send('pop', DATA);
  await using collector = createServer().listen(0, '127.0.0.1');
  await once(collector, 'listening');
  const received = once(collector, 'connection').then(([socket]) => socket.toArray());
  await runExport(loadConfig(mediator.config), 'usage', {
    collector: `tcp://127.0.0.1:${collector.address().port}`,
  });
  const download = Buffer.from(await (await mediator.get('/v1/usage.ipfix')).arrayBuffer());
  // The first eight bytes hold the time of the export.
  assert.deepEqual(Buffer.concat(await received).subarray(8), download.subarray(8));
});

test('random damage to a batch is noticed or changes nothing', async () => {
  const random = seeded(3);
  const records = Array.from({ length: 40 }, (_, index) =>
    record(`u${index}`, 'web', 'up', random.below(1e9)),
  );
  const whole = batch({}, records);
  for (let round = 0; round < 300; round++) {
    const read = readBatch(random.damage(whole)).then((found) => Array.fromAsync(found.records));
    await read.then(
      (found) => assert.deepEqual(found, records),
      (error) => assert.ok(error instanceof Damaged, error),
    );
  }
});

test('a rule matches a name however its accents are composed', () => {
  const judge = compileRules([{ user: ['zoe\u0308', 'ren\u00e9*'], class: 'staff' }]);
  const classes = ['zo\u00eb', 'rene\u0301e', 'zoe'].map((user) => judge({ user }).class);
  assert.deepEqual(classes, ['staff', 'staff', 'standard']);
});

test('names stay text in CSV', () => {
  const fields = ['=1+1', ' @x', '+4912', "'a", 'a,b', 'a;b', 'say "hi"', 'a\nb', 'plain', null, -1];
  assert.deepEqual(fields.map(csvField), [
    ...["'=1+1", "' @x", "'+4912", "''a", '"a,b"', '"a;b"', '"say ""hi"""', '"a\nb"'],
    ...['plain', '', '-1'],
  ]);
});

test('times are ISO 8601, and what is ambiguous or impossible is refused', () => {
  for (const text of ['2026-03', '2026-03-01', ' 2026-03-01 00:00 ', '2026-03-01T01:00:00+01:00']) {
    assert.equal(parseTime('from', text), Date.UTC(2026, 2, 1));
  }
  for (const text of ['01/02/2026', '2026-02-30', '2026-13', '2026-03-01T25:00', 'yesterday', '1700000000']) {
    assert.throws(() => parseTime('from', text), /no time such as/, text);
  }
  assert.throws(() => parseQuery({ from: '2026-04', to: '2026-03' }), /must be before/);
  assert.throws(() => parseQuery({ step: '0s' }), /no length of time/);
});

test('a wrong configuration is refused with its place', () => {
  const faults = [
    [{ rules: [{ servce: 'dns', exclude: true }] }, /json:1:\d+: unknown field "servce".*"service"/],
    [{ rules: [{ service: 'dns' }] }, /this rule does nothing/],
    [{ links: { one: ['a', 'b'], two: ['b', 'c'] } }, /"b" is already on the link "one"/],
    [{ secret: 'short' }, /secret must not have fewer than 16/],
  ];
  for (const [fields, message] of faults) assert.throws(() => loadConfig(writeConfig(fields)), message);
});
