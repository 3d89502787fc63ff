// A build with one step that lasts until its standard input ends, for cache.test.ts.
import { appendFileSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import { cached } from '../../../image/build/support/cache/cache.ts';

const entry = await cached(
  { step: 'slow', title: 'Slow', module: import.meta.filename, inputs: {} },
  async (directory) => {
    appendFileSync(join(directory, 'out'), 'first half, ');
    console.log('started');
    await text(process.stdin);
    appendFileSync(join(directory, 'out'), 'second half');
  },
);
console.log(readFileSync(entry.file('out').path, 'utf8'));
