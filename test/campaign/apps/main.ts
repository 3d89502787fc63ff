// npm run campaign -- apps [WORD…]: boots every shipped application on both bases, and meets both kernels
// with ESP. Words such as "nat" or "qemu-linux" keep only the runs that have them all.
import { shippedApplications } from '../../../image/build/1-board/application.ts';
import { skipWithoutSets } from '../../support/boards.ts';
import { nettap, temporaryDirectory } from '../../support/cli.ts';
import { skipWithoutRoot } from '../../support/namespace.ts';
import { pingKernel } from '../../support/routing/kernel.ts';
import { survivePowerCuts } from '../../support/routing/power.ts';

const BOARDS = ['qemu-linux', 'qemu-freebsd'];
const POWER_CUTS = 3;

async function check(board, app) {
  const { failed, stdout, stderr } = await nettap([
    'run',
    board,
    '--app',
    app,
    '--check',
    '--json',
    '--out',
    temporaryDirectory(),
  ]);
  if (failed) throw new Error(stderr);
  return JSON.parse(stdout).result;
}

const runs = BOARDS.flatMap((board) => [
  ...shippedApplications().map((name) => ({ board, name, run: () => check(board, name) })),
  { board, name: 'esp-peer', skip: skipWithoutRoot(), run: () => pingKernel(board) },
  { board, name: 'esp-power', run: () => survivePowerCuts(board, POWER_CUTS) },
]);
const words = process.argv.slice(2);
const chosen = runs.filter(({ board, name }) => words.every((word) => word === board || word === name));
if (chosen.length === 0) {
  console.error(`The words are: ${[...BOARDS, ...new Set(runs.map(({ name }) => name))].join(' ')}`);
  process.exit(2);
}

for (const { board, name, skip, run } of chosen) {
  const started = performance.now();
  const reason = skip || skipWithoutSets(board);
  const [verdict, detail] = reason
    ? ['skipped', reason]
    : await run().then(
        (seen) => ['ok', seen],
        (error) => ['FAILED', error.message],
      );
  console.log(
    `${verdict} ${board} ${name} (${Math.round((performance.now() - started) / 1000)} s): ${detail}`,
  );
  if (verdict === 'FAILED') process.exitCode = 1;
}
