// A build with one slow step, for cache.test.ts.
import { appendFileSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { cached } from '../../../image/build/support/cache/cache.ts';

const entry = await cached({ step: 'slow', title: 'Slow', inputs: {} }, async (directory) => {
  appendFileSync(join(directory, 'out'), 'first half, ');
  console.log('started');
  await sleep(Number(process.argv[2]));
  appendFileSync(join(directory, 'out'), 'second half');
});
console.log(readFileSync(entry.file('out').path, 'utf8'));
