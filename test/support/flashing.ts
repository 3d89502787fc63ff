/** A small image, and what must hold for a card after it is flashed or refused. */
import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { MIB } from '../../image/build/1-board/card-sizes.ts';
import { BadInput } from '../../image/core/errors.ts';
import { hashFile, sha256 } from '../../image/core/hash.ts';
import { flash } from '../../image/fleet/flash/flash.ts';
import { SECTOR } from '../../overlay/formats/block-io.ts';
import { partitionOf } from '../../overlay/formats/partitions.ts';
import { SEED_OFFSET } from '../../overlay/formats/seed.ts';
import { partitionBytes, tinyImage } from './cards.ts';

export const image = tinyImage();
export const LARGER = 30 * MIB + 512;

/** A card's content without its entropy seed, and that seed. */
export function splitSeed(card) {
  const rest = readFileSync(card);
  const start = partitionOf(image.table, 'config').start + SEED_OFFSET;
  const seed = Buffer.from(rest.subarray(start, start + SECTOR));
  return { seed, rest: sha256(rest.fill(0, start, start + SECTOR)) };
}

/** All that the boot code and the appliance read is as in the image. */
export async function assertHoldsImage(card) {
  const compare = (role, from, to) => {
    const [found, wanted] = [card, image.path].map((path) => partitionBytes(path, image.table, role));
    assert.ok(found.subarray(from, to).equals(wanted.subarray(from, to)), `${role} differs from ${from} on`);
  };
  for (const role of ['boot', 'efi']) compare(role, 0);
  compare('config', 0, SEED_OFFSET);
  compare('config', SEED_OFFSET + SECTOR);
  compare('a', 0, image.system.length);
  compare('a', -image.app.length);
  compare('b', 0, MIB);
  compare('b', -512);
  compare('data', 0, MIB);
  assert.deepEqual(readFileSync(card).subarray(0, 446), readFileSync(image.path).subarray(0, 446));
}

/** `watched` is the file that must not change. */
export async function refuses(source, target, message, watched = target) {
  const before = await hashFile(watched);
  await assert.rejects(flash(source, target), (error) => {
    assert.ok(error instanceof BadInput, error.stack);
    assert.match(`${error.message} ${error.hint}`, message);
    return true;
  });
  assert.equal(await hashFile(watched), before);
}
