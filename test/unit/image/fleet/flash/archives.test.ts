// Images as desktops, CI systems and pipes deliver them.
import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { gzipSync } from 'node:zlib';
import { hashFile } from '../../../../../image/core/hash.ts';
import { openImage } from '../../../../../image/fleet/flash/source.ts';
import { writeFiles } from '../../../../support/build/files.ts';
import { cardFile, tinyImage } from '../../../../support/cards.ts';
import { nettap } from '../../../../support/cli.ts';

const image = tinyImage();
const expected = await hashFile(image.path);
const packed = gzipSync(readFileSync(image.path), { level: 1 });
const ATTRIBUTES = Buffer.from('0005160700020000', 'hex');

function archive(command, files) {
  const cwd = writeFiles(files);
  execFileSync(command[0], [...command.slice(1), ...Object.keys(files)], { cwd });
  return join(cwd, 'download.x');
}
const ZIP = ['zip', '-q1', 'download.x'];

for (const [kind, command, files] of [
  [
    "the Finder's zip of a folder",
    ZIP,
    {
      '__MACOSX/Pöp [3]/._DISK.IMG': ATTRIBUTES,
      'Pöp [3]/DISK.IMG': { link: image.path },
      'Pöp [3]/disk.img.bmap': 'map',
    },
  ],
  ["a CI system's zip of a compressed image", ZIP, { 'disk.img.gz': packed, 'update.tar': 'bundle' }],
  [
    'a compressed tar file',
    ['tar', '-Sh', '--zstd', '-cf', 'download.x'],
    { 'out/._disk.img': ATTRIBUTES, 'out/disk.img': { link: image.path } },
  ],
]) {
  test(`${kind} gives the image`, async () => {
    await using opened = await openImage(archive(command, files));
    assert.equal(await hashFile(opened.path), expected);
  });
}

test('an archive with no image, or with two, is refused', async () => {
  await assert.rejects(openImage(archive(ZIP, { README: 'text' })), /holds no disk image/);
  await assert.rejects(
    openImage(archive(ZIP, { 'a.img': '1', 'b.img': '2' })),
    /several images: a.img, b.img/,
  );
});

test('flash reads standard input, and writes nothing from one that is cut short', async () => {
  const card = cardFile(image.size);
  const flash = (input, ...flags) => nettap(['flash', '-', card, ...flags], { input });
  const blank = await hashFile(card);
  assert.match((await flash(packed)).stderr, /Pass --yes/);
  assert.match(
    (await flash(readFileSync(image.path).subarray(0, 3e6), '--yes')).stderr,
    /standard input is cut short/,
  );
  assert.equal(await hashFile(card), blank);
  const { exitCode, stderr } = await flash(packed, '--yes');
  assert.equal(exitCode, 0, stderr);
  assert.notEqual(await hashFile(card), blank);
});
