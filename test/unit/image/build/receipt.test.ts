import assert from 'node:assert/strict';
import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { setTimeout as sleep } from 'node:timers/promises';
import { RECEIPTS, unlessUnchanged } from '../../../../image/build/support/cache/receipt.ts';
import { cachePath } from '../../../../image/core/paths.ts';
import { temporaryDirectory } from '../../../support/cli.ts';
import { seeded } from '../../../support/random.ts';

process.env.NETTAP_CACHE = temporaryDirectory();

test('a receipt stands in for the work until a source changes, and a damaged one never does', async () => {
  const source = join(temporaryDirectory(), 'source');
  let runs = 0;
  const read = () =>
    unlessUnchanged('read', async () => {
      runs++;
      return { result: readFileSync(source, 'utf8'), complete: true, read: [source], written: [] };
    });
  for (const [index, text] of ['one\n', 'two\n'].entries()) {
    writeFileSync(source, text);
    // A file as new as the work gets no receipt.
    await sleep(50);
    assert.deepEqual([await read(), await read(), runs], [text, text, index + 1]);
  }

  const receipt = cachePath(RECEIPTS, readdirSync(cachePath(RECEIPTS))[0]);
  const whole = readFileSync(receipt);
  const random = seeded(1);
  for (let at = 0; at < whole.length; at++) {
    const before = runs;
    writeFileSync(receipt, whole.with(at, whole[at] ^ (random.bytes(1)[0] | 1)));
    assert.deepEqual([await read(), runs], ['two\n', before + 1], `byte ${at}`);
  }
});
