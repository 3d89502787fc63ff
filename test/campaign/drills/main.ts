// `npm run campaign -- drills [BOARD…] [PART…] [FAULT…]`: every fault on each base, with the limits enforced.
// The parts: failing `open`, the same with a relay as `slow` as an Intel card, failing `closed`, and the hang
// drill with its `guards` taken out. Name a few faults for a short run.
import { FAULTS } from '../../../image/lab/drill/faults.ts';
import { formatOutcomes } from '../../../image/lab/drill/verdict.ts';
import { writeBoard } from '../../support/boards.ts';
import { ABSENT_WATCHDOGS, drill, WITHOUT, weakenedBoard } from '../../support/drills.ts';
import { BASES, bootable, choosePieces } from '../../support/pieces.ts';

const EVERY_FAULT = FAULTS.map(({ name }) => name);

function show(title, report, met) {
  console.log(`\n${report.board}, ${title}: ${met ? 'as it should be' : 'WRONG'}`);
  console.log(formatOutcomes(report.outcomes));
  if (met) return;
  console.error(report.console);
  process.exitCode = 1;
}

async function matrix(fields, title, faults) {
  const report = await drill(writeBoard({ links: { propagate: true }, ...fields }), ...faults);
  show(title, report, report.exitCode === 0);
}

async function guards(board) {
  const bare = await drill(await weakenedBoard({ extends: board }, ...Object.values(WITHOUT)), 'hang');
  show('with no guard, the hang drill must fail', bare, bare.exitCode === 1 && bare.outcomes[1].problems.gap);

  const watchdogs = { hardware: {}, software: { driver: ABSENT_WATCHDOGS[board] } };
  for (const [kind, watchdog] of Object.entries(watchdogs)) {
    const report = await drill(await weakenedBoard({ extends: board, watchdog }, WITHOUT.heartbeat), 'hang');
    const { resets, inlineAfter } = report.outcomes[1];
    const title = `when init overlooks the hang, the ${kind} watchdog must reboot the board`;
    show(title, report, resets.length === 1 && inlineAfter > 0);
  }
}

const PARTS = {
  open: (board, faults) => matrix({ extends: board }, 'failing open', faults),
  slow: (board, faults) =>
    matrix({ extends: board, bypass: { preset: 'qemu-slow' } }, 'with a slow relay', faults),
  closed: (board, faults) =>
    matrix({ extends: board, bypass: { onFailure: 'block' } }, 'failing closed', faults),
  guards,
};

const [boards, parts, faults] = choosePieces('drills', BASES, Object.keys(PARTS), EVERY_FAULT);
for (const board of bootable(boards)) for (const part of parts) await PARTS[part](board, faults);
