import assert from 'node:assert/strict';
import { once } from 'node:events';
import { existsSync, mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { join } from 'node:path';
import { test } from 'node:test';
import { parseManifest } from '../../../../../image/build/2-inputs/freebsd-sets.ts';
import { BadInput } from '../../../../../image/core/errors.ts';
import { sha256 } from '../../../../../image/core/hash.ts';
import { nettap, temporaryDirectory } from '../../../../support/cli.ts';
import { seeded } from '../../../../support/random.ts';

const random = seeded(1);
const SETS = { 'base.txz': random.bytes(900_000), 'kernel.txz': random.bytes(300_000) };
const MANIFEST = Object.entries(SETS)
  .map(([name, data]) => `${name}\t${sha256(data)}\t1\tset\t"A set"\ton\n`)
  .join('');

/** A mirror on loopback. It breaks off each answer after `cutAfter` bytes. */
async function mirror(t, files, { cutAfter = Number.POSITIVE_INFINITY, ranges = true } = {}) {
  const sent = { bytes: 0 };
  const server = createServer((request, response) => {
    const data = files[request.url.slice(1)];
    if (!data) return response.writeHead(404).end();
    const start = ranges ? Number(/\d+/.exec(request.headers.range ?? '0')[0]) : 0;
    const body = Buffer.from(data).subarray(start);
    response.writeHead(start > 0 ? 206 : 200, { 'content-length': body.length });
    sent.bytes += Math.min(body.length, cutAfter);
    if (body.length <= cutAfter) response.end(body);
    else response.write(body.subarray(0, cutAfter), () => response.socket.end());
  }).listen(0, '127.0.0.1');
  await once(server, 'listening');
  t.after(() => server.close());
  return { url: `http://127.0.0.1:${server.address().port}/`, sent };
}

async function fetchFrom(from, cache = temporaryDirectory()) {
  const result = await nettap(['fetch', '--from', from, '--json'], { env: { NETTAP_CACHE: cache } });
  return Object.assign(result, { cache });
}

function assertFetched({ exitCode, stdout, stderr, cache }) {
  assert.equal(exitCode, 0, stderr);
  assert.equal(JSON.parse(stdout).length, 2);
  for (const { name, version, sha256 } of JSON.parse(stdout)) {
    assert.equal(version, '15.1-RELEASE-custom');
    assert.ok(readFileSync(join(cache, 'downloads', sha256)).equals(SETS[name]));
  }
}

function cacheWithPart(part) {
  const cache = temporaryDirectory();
  mkdirSync(join(cache, 'downloads'));
  writeFileSync(join(cache, 'downloads', `${sha256(SETS['base.txz'])}.part`), part);
  return cache;
}

test('a download that keeps breaking is completed, and is not made twice', async (t) => {
  const { url, sent } = await mirror(t, { ...SETS, MANIFEST }, { cutAfter: 200_000 });
  const first = await fetchFrom(url);
  assertFetched(first);
  sent.bytes = 0;
  assertFetched(await fetchFrom(url, first.cache));
  assert.equal(sent.bytes, MANIFEST.length);
});

test('a later run fetches only the rest', async (t) => {
  const { url, sent } = await mirror(t, { ...SETS, MANIFEST });
  assertFetched(await fetchFrom(url, cacheWithPart(SETS['base.txz'].subarray(0, 800_000))));
  assert.equal(sent.bytes, MANIFEST.length + 400_000);
});

test('a damaged part, or a server without ranges, means starting again', async (t) => {
  for (const ranges of [true, false]) {
    const { url } = await mirror(t, { ...SETS, MANIFEST }, { ranges });
    assertFetched(await fetchFrom(url, cacheWithPart(Buffer.alloc(1000))));
  }
});

test('a set that differs from its MANIFEST is refused with both hashes', async (t) => {
  const wrong = random.damage(SETS['kernel.txz']);
  const { url } = await mirror(t, { ...SETS, 'kernel.txz': wrong, MANIFEST });
  const { exitCode, stderr, cache } = await fetchFrom(url);
  assert.equal(exitCode, 1);
  assert.ok(stderr.includes(`${sha256(wrong)}, but its MANIFEST says ${sha256(SETS['kernel.txz'])}`), stderr);
  assert.ok(!existsSync(join(cache, 'freebsd.json')));
});

test('a folder needs a MANIFEST, or the pinned hashes', async () => {
  const folder = temporaryDirectory();
  assert.equal((await fetchFrom(folder)).exitCode, 2);
  for (const [name, data] of Object.entries(SETS)) writeFileSync(join(folder, name), data);
  assert.match((await fetchFrom(folder)).stderr, /the official 15.1-RELEASE set has 3768988b/);
  writeFileSync(join(folder, 'MANIFEST'), `\uFEFF${MANIFEST.replaceAll('\n', '\r\n')}`);
  assertFetched(await fetchFrom(folder));
});

test('a FreeBSD board without sets is bad input that names the command', async () => {
  const cwd = temporaryDirectory();
  const { exitCode, stderr } = await nettap(['build', 'qemu-freebsd'], { cwd, env: { NETTAP_CACHE: cwd } });
  assert.equal(exitCode, 2);
  assert.match(stderr, /not in the cache.*\n.*nettap fetch/);
});

test('a damaged MANIFEST gives hashes or a clear error', () => {
  for (let round = 0; round < 500; round++) {
    try {
      const hashes = parseManifest(random.damage(Buffer.from(MANIFEST)).toString(), 'MANIFEST');
      assert.match(`${hashes['base.txz']}${hashes['kernel.txz']}`, /^[0-9a-f]{128}$/);
    } catch (error) {
      assert.ok(error instanceof BadInput, error.stack);
    }
  }
});
