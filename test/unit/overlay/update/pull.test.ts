// Channels, written by nettap publish and served by nginx.
import assert from 'node:assert/strict';
import { once } from 'node:events';
import { copyFileSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { connect, createServer } from 'node:net';
import { test } from 'node:test';
import { execa } from 'execa';
import { openBundle } from '../../../../image/fleet/update/bundle.ts';
import { publish } from '../../../../image/fleet/update/publish.ts';
import { SLOT_BLOCK } from '../../../../overlay/formats/slot.ts';
import { pollDelay } from '../../../../overlay/update/pull.ts';
import { nettap, temporaryDirectory } from '../../../support/cli.ts';
import { startNginx } from '../../../support/nginx.ts';
import { seeded } from '../../../support/random.ts';
import { KEY, release, SYSTEM, Unit } from '../../../support/update/unit.ts';
import { bootStateOf, makeKey } from '../../../support/updates.ts';
import { eventually } from '../../../support/wait.ts';

const NEW_SYSTEM = seeded(3).bytes(SYSTEM.length);
const following = (port, rest = '', scheme = 'http') => ({ channel: `${scheme}://127.0.0.1:${port}${rest}` });
const put = async ({ root }, bundle, key = KEY) =>
  (await publish(root, [openBundle(bundle)], [key.key]))[0].path;

/** A line to `port` that breaks after `line.budget()` bytes of each answer. */
async function brokenLine(port, budget) {
  const server = createServer((client) => {
    const upstream = connect(port, '127.0.0.1');
    let left = budget(line);
    client.pipe(upstream);
    upstream.on('data', (data) => {
      const piece = data.subarray(0, left);
      [left, line.carried] = [left - piece.length, line.carried + piece.length];
      if (piece.length > 0) client.write(piece);
      if (left === 0) client.end();
    });
    upstream.on('end', () => client.end()).on('error', () => {});
    client.on('close', () => upstream.destroy()).on('error', () => {});
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const line = { port: server.address().port, carried: 0, [Symbol.dispose]: () => server.close() };
  return line;
}

test('a unit finds a published version by itself, and fetches only what it lacks', async () => {
  using nginx = await startNginx();
  const update = { ...following(nginx.port, '/?token=7'), poll: 100 };
  using unit = await Unit.start(release('1', { update }));
  await eventually(() => assert.ok(nginx.requests().length > 2));
  assert.equal(unit.events.length, 1, 'a failure that repeats is one event');
  assert.match(unit.events[0], /answers 404 for \/box\/latest/);

  const published = await nettap(['publish', nginx.root, release('2+b7', { update }), '--key', KEY.file]);
  assert.equal(published.exitCode, 0, published.stderr);
  await unit.until('idle', '2+b7');
  await eventually(() => assert.equal(unit.pull.finding, '2+b7 is current'));
  const fetches = nginx.requests().filter(({ uri }) => uri.endsWith('.tar?token=7'));
  assert.deepEqual(
    fetches.map(({ status, bytes }) => [status, bytes < 5000]),
    [
      ['206', true],
      ['206', true],
    ],
  );
});

test('a download carries on where the line broke, even after a power cut', async () => {
  using nginx = await startNginx();
  let ceiling = 3 * SLOT_BLOCK;
  using line = await brokenLine(nginx.port, ({ carried }) => (carried > ceiling ? 0 : SLOT_BLOCK + 5000));
  const update = following(line.port);
  using unit = await Unit.start(release('1', { update }));
  await put(nginx, release('2', { update, system: NEW_SYSTEM }));
  await unit.pull.poll();
  assert.match(unit.pull.finding, /^failed/);
  await unit.boot();
  ceiling = Infinity;
  await unit.pull.poll();
  await unit.until('idle', '2');
  assert.ok(line.carried < NEW_SYSTEM.length + SLOT_BLOCK, `${line.carried} bytes`);
});

test('a server that ignores ranges and redirects serves too, in one pass', async () => {
  using nginx = await startNginx({ directives: 'max_ranges 0; rewrite ^/moved(.*)$ $1 redirect;' });
  const update = following(nginx.port, '/moved');
  using unit = await Unit.start(release('1', { update }));
  await put(
    nginx,
    release('2', { update, system: Buffer.concat([NEW_SYSTEM.subarray(0, SLOT_BLOCK), SYSTEM]) }),
  );
  await unit.pull.poll();
  await unit.until('idle', '2');
  const passes = () => nginx.requests().filter(({ status, uri }) => status === '200' && uri.endsWith('.tar'));
  await eventually(() => assert.equal(passes().length, 2, 'the head, and the rest'));
});

test('neither an expired certificate nor a wrong clock blocks an update', async (t) => {
  const cwd = temporaryDirectory();
  const make = [
    'req',
    '-x509',
    '-newkey',
    'ed25519',
    '-nodes',
    '-subj',
    '/CN=x',
    '-keyout',
    'key',
    '-out',
    'crt',
  ];
  await execa('faketime', ['2001-01-01', 'openssl', ...make], { cwd });
  const directives = `ssl_protocols TLSv1.3; ssl_certificate ${cwd}/crt; ssl_certificate_key ${cwd}/key;`;
  using nginx = await startNginx({ listen: 'ssl', directives });
  const update = following(nginx.port, '', 'https');
  await put(nginx, release('2', { update }));
  t.mock.timers.enable({ apis: ['Date'], now: 0 });
  using unit = await Unit.start(release('1', { update }));
  await unit.pull.poll();
  await unit.until('idle', '2');
});

test('what a server alters, swaps or holds back to an older version is refused', async () => {
  using nginx = await startNginx();
  using unit = await Unit.start(release('2', { update: following(nginx.port) }));
  const before = await bootStateOf(unit.path);
  const refused = async (message) => {
    await unit.pull.poll();
    assert.match(unit.pull.finding, message);
    assert.equal(await bootStateOf(unit.path), before);
  };
  await put(nginx, release('1'));
  await refused(/older than the running 2/);
  await put(nginx, release('3'), makeKey());
  await refused(/channel is not signed by a key/);
  const path = await put(nginx, release('4', { system: NEW_SYSTEM }));
  const bytes = readFileSync(path);
  copyFileSync(release('5'), path);
  await refused(/not the one that the channel names/);
  assert.deepEqual(unit.writes, []);
  writeFileSync(path, Buffer.from(bytes).fill(0, 200_000, 200_010));
  await refused(/block 2 does not match|block 3 does not match/);
});

test('a bundle that failed or was rolled back is not fetched for ever', async () => {
  using nginx = await startNginx();
  const update = following(nginx.port);
  using unit = await Unit.start(release('1', { update }));
  const triesUntilLeftAlone = async () => {
    for (let tries = 0; tries < 5; tries++) {
      const { agent, pull } = unit;
      await pull.poll();
      if (/left alone/.test(pull.finding)) return tries;
      await eventually(() => assert.ok(unit.agent !== agent && unit.agent.state === 'idle'));
    }
  };
  await put(nginx, release('2', { update, code: 'crashes' }));
  assert.equal(await triesUntilLeftAlone(), 1);
  await put(nginx, release('3', { update, code: 'no kernel' }));
  assert.equal(await triesUntilLeftAlone(), 2);
  await put(nginx, release('4', { update }));
  await unit.pull.poll();
  await unit.until('idle', '4');
  await unit.agent.rollBack();
  await unit.boot();
  assert.deepEqual([await triesUntilLeftAlone(), unit.version], [0, '1']);
});

test('publish refuses an unsigned or older bundle, and leaves the channel as it was', async () => {
  const root = temporaryDirectory();
  await put({ root }, release('2'));
  const listing = readdirSync(root, { recursive: true });
  const cases = [
    [[release('3', { name: 'rack' }), release('1')], /1 is older than the published 2/],
    [[release('3', { signers: [] })], /not signed/],
  ];
  for (const [bundles, message] of cases) {
    const { exitCode, stderr } = await nettap(['publish', root, ...bundles, '--key', KEY.file]);
    assert.match(stderr, message);
    assert.equal(exitCode, 2);
  }
  assert.deepEqual(readdirSync(root, { recursive: true }), listing);
});

test('polls are spread over the period', () => {
  for (const [first, least] of [
    [true, 0],
    [false, 500],
  ]) {
    const tenths = Array.from({ length: 2000 }, () => Math.floor((pollDelay(1000, first) - least) / 100));
    assert.deepEqual([...new Set(tenths)].sort(), [0, 1, 2, 3, 4, 5, 6, 7, 8, 9]);
  }
});
