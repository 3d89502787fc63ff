/** Whether what the neighbours saw is good enough, and how to show it. */
import type { Board } from '../../../boards/board.ts';
import { table } from '../../core/text.ts';
import { type Fault, limitOf } from './faults.ts';
import type { Tally } from './ledger.ts';

/** Times are in milliseconds. */
export interface Observation extends Tally {
  /** From the fault to the start of the longest gap. */
  gapAt: number;
  /** From the fault until a new process passed frames both ways. Undefined when none did. */
  inlineAfter?: number;
  /** The cause that the appliance gave for each reboot. */
  resets: string[];
  /** What the relay, the frames and the board did, in order. */
  events: string[];
  /** For a port's fault: the status showed it, and later its end. */
  noticed?: boolean;
  /** The longest time for which the host kept the neighbours from sending. */
  hostStall: number;
}

export interface Outcome extends Observation {
  fault: string;
  /** Undefined where nothing can carry the link: on a board that fails closed, or with a cable out. */
  gapLimit?: number;
  passed: boolean;
  /** By the rule that was broken. */
  problems: Partial<Record<'gap' | 'recovery' | 'frames' | 'leak' | 'reset' | 'status', string>>;
}

export function failsOpen({ bypass }: Board): boolean {
  return bypass.onFailure === 'bypass' && bypass.driver !== 'none';
}

function resetProblem({ resets: allowed }: Fault, { resets, inlineAfter }: Observation): string | undefined {
  if (!allowed) return resets.length > 0 ? `the board rebooted (${resets.join(', ')})` : undefined;
  if (inlineAfter === undefined || (resets.length === 1 && allowed.includes(resets[0]))) return undefined;
  return `one reboot with the cause ${allowed.join(' or ')} was due, and there was: ${resets.join(', ') || 'none'}`;
}

export function judge(fault: Fault, board: Board, seen: Observation, linkTime: number = 0): Outcome {
  const gapLimit = failsOpen(board) && fault.limit !== 'none' ? limitOf(fault, board) + linkTime : undefined;
  const problems: Outcome['problems'] = {};
  const { longestGap, hostStall, duplicated, looped, foreign, bypassed } = seen;
  if (gapLimit !== undefined && longestGap >= gapLimit) {
    const excuse = hostStall > gapLimit / 4 ? ` (this host is busy: it stood still for ${hostStall} ms)` : '';
    problems.gap = `the link was down for ${longestGap} ms from ${seen.gapAt} ms after the fault, and the limit is ${gapLimit} ms${excuse}`;
  }
  if (seen.inlineAfter === undefined) problems.recovery = 'the appliance did not come back inline';
  if (duplicated + looped + foreign > 0)
    problems.frames = `${duplicated} frames were duplicated, ${looped} looped, and ${foreign} came from no neighbour`;
  if (!failsOpen(board) && bypassed > 0)
    problems.leak = `${bypassed} frames crossed that the application had not passed`;
  if (seen.noticed === false) problems.status = 'the status did not show the fault and then its end';
  const reset = resetProblem(fault, seen);
  if (reset) problems.reset = reset;
  return { fault: fault.name, ...seen, gapLimit, passed: Object.keys(problems).length === 0, problems };
}

function duration(time: number | undefined): string {
  if (time === undefined) return '-';
  return time < 10_000 ? `${time} ms` : `${(time / 1000).toFixed(1)} s`;
}

export function formatOutcomes(outcomes: Outcome[]): string {
  const head = [
    'Fault',
    'Longest gap',
    'Limit',
    'Inline after',
    'Duplicated',
    'Looped',
    'Bypassed',
    'Reboot',
    '',
  ];
  const rows = outcomes.map((outcome) => [
    outcome.fault,
    ...[outcome.longestGap, outcome.gapLimit, outcome.inlineAfter].map(duration),
    ...[outcome.duplicated, outcome.looped, outcome.bypassed].map(String),
    outcome.resets.join(', ') || '-',
    outcome.passed ? 'pass' : 'FAIL',
  ]);
  const reasons = outcomes.flatMap(({ fault, problems }) =>
    Object.values(problems).map((problem) => `${fault}: ${problem}.`),
  );
  return [table([head, ...rows]), ...reasons].join('\n');
}
