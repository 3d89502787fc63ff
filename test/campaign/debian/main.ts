// npm run campaign -- debian [RELEASE...]: each Debian release fits the smallest card and boots, on both bases.
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import schema from '../../../boards/schema.json' with { type: 'json' };
import { checkBoard } from '../../../image/lab/run/run.ts';
import { skipWithoutSets, writeBoard } from '../../support/boards.ts';
import { assertMargin } from '../../support/build/margin.ts';
import { temporaryDirectory } from '../../support/cli.ts';

const named = process.argv.slice(2).map(Number);
for (const debian of named.length > 0 ? named : schema.properties.debian.enum) {
  for (const base of ['qemu-linux', 'qemu-freebsd']) {
    if (skipWithoutSets(base)) {
      console.log(`Debian ${debian}, ${base}: skipped, since ${skipWithoutSets(base)}.`);
      continue;
    }
    const out = temporaryDirectory();
    const { result } = await checkBoard(writeBoard({ extends: base, debian }), {
      out,
      lockFile: join(out, 'nettap.lock'),
    });
    const spare = assertMargin(JSON.parse(readFileSync(join(out, base, 'manifest.json'), 'utf8')));
    console.log(`Debian ${debian}, ${base}: ${spare.toFixed(1)} MiB spare. ${result}`);
  }
}
