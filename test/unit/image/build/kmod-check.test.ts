import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { execa } from 'execa';
import { cachedSets } from '../../../../image/build/2-inputs/freebsd-sets.ts';
import { buildKmod } from '../../../../image/build/3-compile/kmod.ts';
import { checkKmod } from '../../../../image/build/3-compile/kmod-check.ts';
import { BASES } from '../../../../image/build/5-system/bases.ts';
import { kldMetadata } from '../../../../image/build/support/elf/kld.ts';
import { readContent } from '../../../../image/build/support/tree/content.ts';
import { skipWithoutSets } from '../../../support/boards.ts';
import { nettap, temporaryDirectory } from '../../../support/cli.ts';

test('nettap kmod writes a relocatable FreeBSD 15 module', async () => {
  const out = temporaryDirectory();
  assert.equal((await nettap(['kmod', '--out', out])).exitCode, 0);
  const { stdout } = await execa('readelf', ['--file-header', join(out, 'nettap.ko')], {
    env: { LC_ALL: 'C' },
  });
  assert.match(stdout, /REL \(Relocatable file\)/);
  const { provides, needs } = kldMetadata(readFileSync(join(out, 'nettap.ko')));
  assert.equal(provides.get('nettap'), 1);
  assert.deepEqual(needs.get('kernel'), { least: 1500068, most: 1599999 });
});

test('a missing symbol or another version fails the build', { skip: skipWithoutSets() }, async () => {
  const { system } = await BASES.freebsd.open(cachedSets());
  const kernel = readContent(system.require('/boot/kernel/kernel').content);
  const module = readFileSync((await buildKmod()).path);
  checkKmod(module, kernel);

  const renamed = Buffer.from(module);
  renamed.write('if_setInputfn', renamed.indexOf('if_setinputfn'));
  assert.throws(() => checkKmod(renamed, kernel), /lacks symbols that nettap.ko needs: if_setInputfn\./);

  const older = Buffer.from(module);
  older.writeInt32LE(1499999, older.indexOf(Buffer.from(Int32Array.of(1599999).buffer)));
  assert.throws(
    () => checkKmod(older, kernel),
    /needs kernel 1500068 to 1499999, and the sets have 1501\d{3}\./,
  );
});
