// npm run bench -- packets [instructions] [freebsd] [veth] [memory] [--sizes 64,1518] [--rounds 3] [--only a,b] [--plot FILE]
import { writeFileSync } from 'node:fs';
import { availableParallelism } from 'node:os';
import { parseArgs } from 'node:util';
import { skipWithoutSets } from '../../support/boards.ts';
import { plot } from './plot.ts';

const { values, positionals } = parseArgs({
  allowPositionals: true,
  options: {
    sizes: { type: 'string', default: '64,512,1518' },
    rounds: { type: 'string', default: '3' },
    only: { type: 'string' },
    plot: { type: 'string' },
  },
});
const parts = positionals.length > 0 ? positionals : ['memory', 'veth', 'instructions', 'freebsd'];

const only = values.only?.split(',');

async function rates() {
  const { run } = await import('./freebsd/run.ts');
  const sizes = values.sizes.split(',').map(Number);
  const results = await run({ sizes, rounds: Number(values.rounds), only });
  if (values.plot) writeFileSync(values.plot, plot(results, sizes));
}

const ON_FREEBSD = {
  instructions: async () => (await import('./freebsd/instructions.ts')).run({ only }),
  freebsd: rates,
};

for (const part of parts) {
  const obstacle =
    skipWithoutSets() || (part === 'freebsd' && availableParallelism() < 2 && 'it needs two cores');
  if (!ON_FREEBSD[part]) await (await import(`./${part}.ts`)).run();
  else if (obstacle) console.log(`Skipped ${part}: ${obstacle}.`);
  else await ON_FREEBSD[part]();
}
