/** `host` against curl, netcat and Linux's TCP, across a bridge that loses and reorders frames. */
import assert from 'node:assert/strict';
import { createCipheriv, createHash } from 'node:crypto';
import { mkdirSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { temporaryDirectory } from '../../support/cli.ts';
import { skipWithoutRoot } from '../../support/namespace.ts';
import { seeded } from '../../support/random.ts';
import { clientAndBridge, HOST, runHost } from '../../support/transport/rigs.ts';
import { eventually } from '../../support/wait.ts';

const sha256 = (data) => createHash('sha256').update(data).digest('hex');
const pattern = (size) =>
  createCipheriv('aes-128-ctr', Buffer.alloc(16), Buffer.alloc(16)).update(Buffer.alloc(size));

function makeSite() {
  const folder = temporaryDirectory();
  const root = join(folder, 'www');
  mkdirSync(join(root, 'docs'), { recursive: true });
  writeFileSync(join(root, 'docs/index.html'), '<p>index</p>');
  writeFileSync(join(root, 'a b é.txt'), 'text');
  for (const path of ['www/.hidden', 'private']) writeFileSync(join(folder, path), 'not for the web');
  symlinkSync('../private', join(root, 'link'));
  return root;
}

test('host, with 2% loss and 2% reordering each way', { skip: skipWithoutRoot() }, async (t) => {
  using lab = await clientAndBridge(true);
  await using host = await runHost(lab, { http: { root: makeSite() } });
  const run = (program, args, options) => lab.inside.run(program, args, { timeout: 300_000, ...options });
  const curl = (path, args = [], options = {}) =>
    run('curl', ['-sS', '--noproxy', '*', ...args, `http://${HOST.four}${path}`], options);
  const binary = { encoding: 'buffer', stripFinalNewline: false, maxBuffer: 2e8 };

  await t.test('100 MB arrive intact', async () => {
    const { stdout } = await curl('/bytes/100000000', [], binary);
    assert.equal(sha256(stdout), sha256(pattern(1e8)));
    await eventually(() => {
      const { lost, late } = lab.bridge.counters;
      assert(Math.min(lost, late, host.counters.tcp_retransmissions) > 1000);
    });
  });

  await t.test('an upload over IPv6 arrives intact', async () => {
    const input = pattern(5e6);
    const { stdout } = await run(
      'curl',
      ['-sS', '--noproxy', '*', '-T', '-', `http://[${HOST.six}]/sha256`],
      { input },
    );
    assert.equal(stdout, sha256(input));
  });

  await t.test('files are served over one connection, and nothing beside them', async () => {
    const expected = {
      '/docs/': '200 text/html 12',
      '/a%20b%20%C3%A9.txt?x=1': '200 text/plain 4',
      ...Object.fromEntries(
        ['/../private', '/%2e%2e/private', '/link', '/.hidden', '/%00', '/%', '/docs'].map((path) => [
          path,
          '404 text/plain 23',
        ]),
      ),
    };
    const urls = Object.keys(expected).flatMap((path) => ['-o', '/dev/null', `http://${HOST.four}${path}`]);
    const format = '%{num_connects} %{http_code} %{content_type} %{size_download}\n';
    const { stdout } = await run('curl', ['-sS', '--noproxy', '*', '--path-as-is', '-w', format, ...urls]);
    const lines = Object.values(expected).map((line, at) => `${at === 0 ? 1 : 0} ${line}`);
    assert.deepEqual(stdout.replaceAll('; charset=utf-8', '').split('\n'), lines);
    assert.match((await curl('/bytes/7', ['-I'])).stdout, /content-length: 7\r/);
    assert.match((await curl('/', ['-i', '-X', 'DELETE'])).stdout, /^HTTP\/1.1 405/);
  });

  await t.test('netcat gets its answer after closing its own side', async () => {
    const ask = async (input) => (await run('nc', ['-N', HOST.four, '80'], { input })).stdout;
    assert.match(await ask('GET /docs/ HTTP/1.0\r\n\r\n'), /^HTTP\/1.1 200 OK.*<p>index<\/p>$/s);
    assert.match(await ask('nonsense\r\n\r\n'), /^HTTP\/1.1 400 /);
  });

  await t.test('TCP and UDP echo', async () => {
    const input = seeded(1).bytes(2e6);
    const { stdout } = await run('nc', ['-N', HOST.six, '7'], { ...binary, input });
    assert.equal(sha256(stdout), sha256(input));
    const text = 'in three fragments '.repeat(200);
    for (const address of Object.values(HOST)) {
      await eventually(async () => {
        assert.equal((await run('nc', ['-u', '-w1', '-W1', address, '7'], { input: text })).stdout, text);
      });
    }
  });

  await t.test('a closed port refuses, and a client that leaves midway is forgotten', async () => {
    assert.match((await run('nc', ['-vz', HOST.four, '81'], { reject: false })).stderr, /refused/);
    const { exitCode } = await curl('/bytes/999999999999', ['--max-filesize', '1000'], { reject: false });
    assert.equal(exitCode, 63);
    await eventually(() => assert.equal(host.counters.http_broken, 1));
    assert.equal(host.stderr, '');
  });
});
