import assert from 'node:assert/strict';
import { readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { RECEIPTS, unlessWritten } from '../../../../image/build/support/cache/receipt.ts';
import { cachePath } from '../../../../image/core/paths.ts';
import { temporaryDirectory } from '../../../support/cli.ts';
import { seeded } from '../../../support/random.ts';

process.env.NETTAP_CACHE = temporaryDirectory();

test('a receipt stands in for writing until the content or the file changes, and a damaged one never does', async () => {
  const file = join(temporaryDirectory(), 'output');
  let runs = 0;
  const write = (text) =>
    unlessWritten({ module: import.meta.filename, inputs: { text } }, [file], async () => {
      runs++;
      writeFileSync(file, text);
      return text;
    });
  assert.deepEqual([await write('one'), await write('one'), runs], ['one', 'one', 1]);
  assert.deepEqual([await write('two'), await write('two'), runs], ['two', 'two', 2]);
  rmSync(file);
  assert.deepEqual([await write('two'), runs], ['two', 3]);

  const receipt = cachePath(RECEIPTS, readdirSync(cachePath(RECEIPTS))[0]);
  const random = seeded(1);
  for (let at = 0; at < readFileSync(receipt).length; at += 5) {
    const [before, whole] = [runs, readFileSync(receipt)];
    writeFileSync(receipt, whole.with(at, whole[at] ^ (random.bytes(1)[0] | 1)));
    assert.deepEqual([await write('two'), runs], ['two', before + 1], `byte ${at}`);
  }
});
