import assert from 'node:assert/strict';
import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { buffer } from 'node:stream/consumers';
import { test } from 'node:test';
import { execa } from 'execa';
import { Header } from 'tar';
import { openArchive, System } from '../../../../../image/build/2-inputs/archive.ts';
import { parsePackages } from '../../../../../image/build/2-inputs/debian/package-index.ts';
import { decompressed } from '../../../../../image/build/2-inputs/decompress.ts';
import { keepDownload } from '../../../../../image/build/2-inputs/downloads.ts';
import { addLibraries } from '../../../../../image/build/5-system/libraries.ts';
import { needsOf } from '../../../../../image/build/support/elf/dynamic.ts';
import { readContent } from '../../../../../image/build/support/tree/content.ts';
import { Tree } from '../../../../../image/build/support/tree/tree.ts';
import { Failure } from '../../../../../image/core/errors.ts';
import { sha256 } from '../../../../../image/core/hash.ts';
import { padded } from '../../../../../overlay/formats/block-io.ts';
import { temporaryDirectory } from '../../../../support/cli.ts';
import { seeded } from '../../../../support/random.ts';

process.env.NETTAP_CACHE = temporaryDirectory();

function tarOf(members) {
  const blocks = members.flatMap(({ text = '', ...fields }) => {
    const header = Buffer.alloc(512);
    new Header({ type: 'File', mode: 0o644, size: text.length, ...fields }).encode(header);
    return [header, padded(Buffer.from(text), 512)];
  });
  return Buffer.concat([...blocks, Buffer.alloc(1024)]);
}

async function open(tar) {
  const input = { kind: 'freebsd', name: 'base.txz', version: '1', sha256: sha256(tar) };
  const path = join(process.env.NETTAP_CACHE, 'new');
  writeFileSync(path, tar);
  await keepDownload(path, input.sha256);
  return new System([await openArchive(input, /^\/skipped/)]);
}

const MEMBERS = [
  { path: './lib/libc.so.7', text: 'library' },
  { path: './lib/hard', type: 'Link', linkpath: './lib/libc.so.7' },
  { path: './usr/lib/soft', type: 'SymbolicLink', linkpath: '../../lib/hard' },
  { path: './loop', type: 'SymbolicLink', linkpath: 'loop' },
  { path: './skipped', text: 'manual' },
];

test('files are found through hard and symbolic links', async () => {
  const system = await open(tarOf(MEMBERS));
  assert.equal(readContent(system.require('/usr/lib/soft').content).toString(), 'library');
  assert.deepEqual([system.find('/loop'), system.find('/skipped')], [undefined, undefined]);
});

test('an archive cannot write or read outside its tree', async () => {
  const outside = temporaryDirectory();
  for (const path of [`${outside}/x`, `../../../../../../..${outside}/x`]) {
    await assert.rejects(open(tarOf([{ path, text: 'x' }])), /leads outside its tree/);
  }
  const system = await open(
    tarOf([
      { path: 'door', type: 'SymbolicLink', linkpath: outside },
      { path: 'door/x', text: 'x' },
      { path: 'peek', type: 'SymbolicLink', linkpath: import.meta.filename },
    ]),
  );
  assert.deepEqual(readdirSync(outside), []);
  assert.equal(system.find('/peek'), undefined);
});

test('a damaged archive opens or fails with its name', async () => {
  const random = seeded(1);
  let failed = 0;
  for (let round = 0; round < 30; round++) {
    await open(random.damage(tarOf(MEMBERS))).catch((error) => {
      assert.ok(error instanceof Failure && error.message.includes('base.txz'), error.stack);
      failed++;
    });
  }
  assert.ok(failed > 10);
});

test("a program's needs are those that its dynamic linker finds", async () => {
  const program = readFileSync('/bin/tar');
  const { interpreter, libraries } = needsOf((offset, length) => program.subarray(offset, offset + length));
  const { stdout } = await execa(interpreter, ['--list', '/bin/tar']);
  assert.ok(libraries.includes('libc.so.6'));
  for (const name of libraries) assert.ok(stdout.includes(`${name} =>`), name);
});

test('a damaged program in an overlay gives a clear error', () => {
  const random = seeded(2);
  const program = readFileSync('/bin/true');
  let refused = 0;
  for (let round = 0; round < 500; round++) {
    const tree = new Tree();
    tree.file('/bin/x', Buffer.concat([random.damage(program.subarray(0, 800)), program.subarray(800)]));
    try {
      addLibraries(tree, { linux: { system: new System([]), libraryFolders: ['/lib'] } });
    } catch (error) {
      assert.ok(error instanceof Failure && error.message.startsWith('/bin/x'), error.stack);
      refused++;
    }
  }
  assert.ok(refused > 250);
});

test("apt's records give versions, hashes and the libraries needed", () => {
  const hash = 'ab'.repeat(32);
  const depends = 'Pre-Depends: libc6 (>= 2.34), logsave\nDepends: libx:any | liby, perl';
  const text = `Package: a\nVersion: 1:2-3\n${depends}\nSHA256: ${hash}\n\nPackage: local\nVersion: 1\n`;
  assert.deepEqual(parsePackages(text), [
    { kind: 'debian', name: 'a', version: '1:2-3', sha256: hash, file: '', depends: ['libc6', 'libx'] },
  ]);
  const random = seeded(3);
  for (let round = 0; round < 300; round++) {
    for (const input of parsePackages(random.damage(Buffer.from(text)).toString()))
      assert.match(input.sha256, /^[0-9a-f]{64}$/);
  }
});

test("xz gives the same bytes with and without the host's program, and damage shows either way", async (t) => {
  const plain = seeded(4).bytes(1_100_000);
  const packed = Buffer.from((await execa('xz', ['-0'], { input: plain, encoding: 'buffer' })).stdout);
  const { PATH } = process.env;
  t.after(() => Object.assign(process.env, { PATH }));
  for (const path of [PATH, '/nowhere']) {
    process.env.PATH = path;
    assert.ok((await buffer(decompressed(packed))).equals(plain));
    await assert.rejects(buffer(decompressed(Buffer.from(packed).fill(0, 500_000, 500_004))));
    await assert.rejects(buffer(decompressed(packed.subarray(0, -100))));
  }
});
