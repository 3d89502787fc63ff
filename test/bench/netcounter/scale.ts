import { join } from 'node:path';
import { execa } from 'execa';
import { formatSize } from '../../../apps/lib/config/format-size.ts';
import { table } from '../../../image/core/text.ts';
import { temporaryDirectory } from '../../support/cli.ts';
import { settingsOf } from '../../support/netcounter/rig.ts';

const SIZES = [
  [100, 1000],
  [10_000, 100_000],
  [10_000, 1_000_000],
  [100_000, 1_000_000],
];

/** The bytes of one flow's record in NetFlow version 5. */
const NETFLOW_RECORD = 48;

/** Cost per packet, memory and the price of closing a period, as users and flows grow. */
export async function scale() {
  const rows = [['USERS', 'FLOWS', 'NS A PACKET', 'MEMORY', 'CLOSING', 'LONGEST TURN']];
  const sizes = [['USERS', 'FLOWS', 'RECORDS', 'BATCH', 'NETFLOW 5', 'TIMES SMALLER']];
  for (const [users, flows] of SIZES) {
    const settings = settingsOf({
      radius: { feed: 'link' },
      limits: { records: Math.max(250_000, users * 6) },
    });
    const task = JSON.stringify([users, flows, settings, temporaryDirectory()]);
    // V8 sizes its heap by the machine's memory. These are the sizes on a board with 256 MB.
    const args = [
      '--max-old-space-size=128',
      '--max-semi-space-size=1',
      join(import.meta.dirname, 'load.ts'),
      task,
    ];
    const { stdout } = await execa(process.execPath, args, { env: { TMPDIR: temporaryDirectory() } });
    const { cost, memory, closing, longestTurn, records, batchBytes } = JSON.parse(stdout);
    const times = [closing, longestTurn].map((time) => `${time.toFixed(0)} ms`);
    rows.push([users, flows, cost.toFixed(0), formatSize(memory), ...times].map(String));
    const perFlow = flows * NETFLOW_RECORD;
    const ratio = (perFlow / batchBytes).toFixed(1);
    sizes.push([users, flows, records, formatSize(batchBytes), formatSize(perFlow), ratio].map(String));
  }
  console.log(`${table(rows)}\n\n${table(sizes)}`);
}
