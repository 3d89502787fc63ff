/** The packet loop on queues in memory, beside the same loop in C. docs/reference/performance-linux.md has the method. */
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { execa } from 'execa';
import { bundleProgram } from '../../../image/build/3-compile/bundle.ts';
import { scratchFolder } from '../../../image/core/scratch.ts';
import { table } from '../../../image/core/text.ts';
import { median } from '../support.ts';
import { buildBenchAddon } from './host/addon.ts';

const CASES = [
  { title: 'Bridge', application: 'bridge', kernel: 'frames' },
  { title: 'Bridge, descriptors only', application: 'bridge', kernel: 'descriptors' },
  { title: 'IPv4 hop', application: 'hop', kernel: 'frames' },
];

export async function run(): Promise<void> {
  const addon = await buildBenchAddon();
  using folder = scratchFolder('bench');
  const script = join(folder.path, 'bench.cjs');
  // Bundled as an application is, because V8 optimises that differently from modules.
  writeFileSync(script, (await bundleProgram(join(import.meta.dirname, 'host/in-memory.ts'))).code);
  const rows = [
    ['Loop', 'C Mpps', 'TypeScript Mpps', 'Ratio', 'Steady frames', 'Collections', 'Heap growth'],
  ];
  for (const { title, application, kernel } of CASES) {
    const { stdout } = await execa(process.execPath, [script, addon, application, kernel]);
    const { rounds, steady } = JSON.parse(stdout);
    rows.push([
      title,
      ...['c', 'typescript'].map((loop) => (median(rounds.map((round) => round[loop])) / 1e6).toFixed(1)),
      median(rounds.map(({ c, typescript }) => typescript / c)).toFixed(2),
      `${Math.round(steady.frames / 1e6)} million`,
      String(steady.collections),
      `${steady.heapGrowth} B`,
    ]);
  }
  console.log(`64-byte frames on queues in memory, natively on this host\n${table(rows, '  ')}`);
}
