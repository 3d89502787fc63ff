// `npm run campaign -- drills [BOARD…] [PART…]`: every fault on each base, failing open and closed, with
// the limits enforced; then the hang drill with guards taken out. The parts are open, closed and guards.
import { FAULTS } from '../../../image/lab/drill/faults.ts';
import { formatOutcomes } from '../../../image/lab/drill/verdict.ts';
import { skipWithoutSets } from '../../support/boards.ts';
import { ABSENT_WATCHDOGS, drill, WITHOUT, weakenedBoard } from '../../support/drills.ts';

const EVERY_FAULT = FAULTS.map(({ name }) => name);

function show(title, report, met) {
  console.log(`\n${report.board}, ${title}: ${met ? 'as it should be' : 'WRONG'}`);
  console.log(formatOutcomes(report.outcomes));
  if (met) return;
  console.error(report.console);
  process.exitCode = 1;
}

async function matrix(board, onFailure) {
  const report = await drill(board, ...EVERY_FAULT, '--on-failure', onFailure);
  show(`onFailure ${onFailure}`, report, report.exitCode === 0);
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

const PARTS = { open: (board) => matrix(board, 'bypass'), closed: (board) => matrix(board, 'block'), guards };
const BOARDS = Object.keys(ABSENT_WATCHDOGS);

const words = process.argv.slice(2);
const known = [...BOARDS, ...Object.keys(PARTS)];
if (!words.every((word) => known.includes(word))) {
  console.error(`Usage: npm run campaign -- drills [${known.join('|')}]...`);
  process.exit(2);
}
const chosen = (all) =>
  all.some((word) => words.includes(word)) ? all.filter((word) => words.includes(word)) : all;

for (const board of chosen(BOARDS)) {
  const skipped = skipWithoutSets(board);
  if (skipped) console.log(`${board} is left out: ${skipped}`);
  else for (const part of chosen(Object.keys(PARTS))) await PARTS[part](board);
}
