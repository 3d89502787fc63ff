// Overlay files that are not what they seem, and libraries beside the host's own dynamic linker.
import assert from 'node:assert/strict';
import { execFileSync, spawnSync } from 'node:child_process';
import { chmodSync, existsSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { addLibraries, DEBIAN_LIBRARY_FOLDERS } from '../../../../image/build/5-system/libraries.ts';
import { checkOverlays } from '../../../../image/build/5-system/overlay-check.ts';
import { readFolders } from '../../../../image/build/support/tree/folder.ts';
import { Tree } from '../../../../image/build/support/tree/tree.ts';
import { writeFiles } from '../../../support/build/files.ts';

const PROGRAM = readFileSync('/bin/true');

function doubts(content, path = '/usr/bin/tool', mode = 0o755) {
  const tree = new Tree();
  tree.file('/usr/bin/real-tool', PROGRAM, 0o755);
  if (content.link && typeof content !== 'string') tree.link(path, content.link);
  else tree.file(path, content, mode);
  return checkOverlays(tree, new Tree(), ['dash:/bin/dash']).join('\n');
}

for (const [expected, ...file] of [
  [/tool is a program .* another processor/, Buffer.from(PROGRAM).fill(0xb7, 18, 19)],
  [/another processor/, Buffer.from(PROGRAM).fill(1, 4, 5)],
  [/macOS program/, Buffer.from('cffaedfe07000001', 'hex')],
  [/Windows line ends/, '#!/bin/dash\r\necho\r\n'],
  [/script for \/bin\/sh, which the image lacks/, '#!/bin/sh\n'],
  [/without the execute bit/, PROGRAM, '/sbin/tool', 0o644],
  [/private key/, '-----BEGIN PRIVATE KEY-----\n'],
  [/merge conflict/, 'a\n<<<<<<< HEAD\nb\n=======\nc\n'],
  [/only the name real-tool/, 'real-tool'],
  [/links to \/home\/me\/tool, which the image lacks/, { link: '/home/me/tool' }],
  [/^$/, { link: '../bin/real-tool' }],
  [/^$/, { link: '/data/tool' }],
  [/^$/, '#!/bin/dash\n'],
]) {
  test(`an overlay file gives ${expected}`, () => assert.match(doubts(...file), expected));
}

test('a Git LFS pointer and a name that is not UTF-8 are refused, and litter is left out', async () => {
  assert.throws(
    () => doubts('version https://git-lfs.github.com/spec/v1\r\noid sha256:00\r\n'),
    /tool is a Git LFS pointer/,
  );
  const folder = writeFiles({ kept: '', '._kept': '', '__MACOSX/x': '' });
  assert.deepEqual(
    (await readFolders([folder])).list().map(({ path }) => path),
    ['/kept'],
  );
  writeFileSync(Buffer.from(`${folder}/café`, 'latin1'), '');
  await assert.rejects(readFolders([folder]), /the name "café" is not in UTF-8/);
});

const host = {
  find: (path) => (existsSync(path) ? { type: 'file', mode: 0o755, content: readFileSync(path) } : undefined),
};
const work = writeFiles({
  'inner.c': 'int inner(void) { return 0; }',
  'outer.c': 'int inner(void); int outer(void) { return inner(); }',
  'main.c': 'int outer(void); int main(void) { return outer(); }',
  V1: 'V1 { global: inner; };',
  V2: 'V2 { global: inner; };',
});
function gcc(output, ...args) {
  execFileSync('gcc', ['-o', output, '-L.', '-Wl,-rpath-link,.', ...args], { cwd: work });
  return readFileSync(join(work, output));
}
const inner = (version) => gcc('libinner.so', '-shared', 'inner.c', `-Wl,--version-script,${version}`);
const [oldInner, newInner] = [inner('V1'), inner('V2')];
const outer = gcc('libouter.so', '-shared', 'outer.c', '-linner');
const [rpath, runpath] = ['disable', 'enable'].map((tags) =>
  gcc('main', 'main.c', '-louter', `-Wl,--${tags}-new-dtags,-rpath,$ORIGIN/../lib`),
);
const LIBRARIES = { 'opt/lib/libouter.so': outer, 'opt/lib/libinner.so': newInner };

for (const [kind, files, refusal] of [
  ['RPATH reaches the libraries below', { 'opt/bin/main': rpath }],
  [
    'RUNPATH does not',
    { 'opt/bin/main': runpath },
    /libouter.so needs libinner.so, and \/opt\/lib\/libinner.so is no library/,
  ],
  [
    'links are followed',
    {
      'opt/bin/main': rpath,
      'opt/lib/libinner.so': { link: '../v2/libinner.so.2' },
      'opt/v2/libinner.so.2': newInner,
    },
  ],
  [
    'a link may lead nowhere',
    { 'opt/bin/main': rpath, 'opt/lib/libinner.so': { link: 'libinner.so.2' } },
    /needs libinner.so/,
  ],
  [
    'a library may be too old',
    { 'opt/bin/main': rpath, 'opt/lib/libinner.so': oldInner },
    /needs the version V2 of libinner.so/,
  ],
]) {
  test(`as for the dynamic linker, ${kind}`, async () => {
    const folder = writeFiles({ ...LIBRARIES, ...files });
    chmodSync(join(folder, 'opt/bin/main'), 0o755);
    assert.equal(spawnSync(join(folder, 'opt/bin/main')).status === 0, !refusal);
    const tree = await readFolders([folder]);
    const add = () => addLibraries(tree, { linux: { system: host, libraryFolders: DEBIAN_LIBRARY_FOLDERS } });
    if (refusal) return assert.throws(add, refusal);
    add();
    assert.ok(tree.find('/lib/x86_64-linux-gnu/libc.so.6'));
  });
}
