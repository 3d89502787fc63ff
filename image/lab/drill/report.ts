/** What a drill found, and how it is shown. */
import type { Board, Bypass } from '../../../boards/board.ts';
import type { Status } from '../../../overlay/formats/status.ts';
import { table } from '../../core/text.ts';
import { failsOpen, formatOutcomes, type Outcome } from './verdict.ts';

/** What a real unit said of itself under the drill's image. It names no address, unit or setting. */
export interface BenchFacts extends Pick<Status, 'watchdog' | 'ports' | 'problems'> {
  date: string;
  os: Board['os'];
  firmware: Board['firmware'];
  relay: Bypass['driver'];
  watchdogDriver: string;
  linkTime: number;
  /** What it runs again. */
  version: string;
}

export interface DrillReport {
  board: string;
  onFailure: Bypass['onFailure'];
  passed: boolean;
  /** The first is the boot itself. */
  outcomes: Outcome[];
  /** One of these two says where it ran. */
  accelerator?: string;
  bench?: BenchFacts;
}

export function reportOf(board: Board, outcomes: Outcome[]): DrillReport {
  const passed = outcomes.every((outcome) => outcome.passed);
  return { board: board.name, onFailure: failsOpen(board) ? 'bypass' : 'block', passed, outcomes };
}

function benchRows(facts: BenchFacts): string[][] {
  const ports = Object.entries(facts.ports ?? {}).map(([role, { name, speed, missed, receiveErrors }]) => [
    `Port ${role}`,
    `${name}, ${speed ? `${speed} Mbit/s` : 'speed unknown'}, ${missed} missed, ${receiveErrors} receive errors`,
  ]);
  const problems = Object.entries(facts.problems).map(([part, message]) => [`Problem (${part})`, message]);
  return [
    ['Date', facts.date],
    ['System', `${facts.os}, ${facts.firmware}`],
    ['Watchdog', `${facts.watchdog} (driver ${facts.watchdogDriver})`],
    ['Relay', facts.relay],
    ...ports,
    ...problems,
    ['Link time', `${facts.linkTime} ms, included in each limit`],
    ['Left on', facts.version],
  ];
}

export function formatReport({ board, onFailure, outcomes, bench }: DrillReport): string {
  const title = `${board}${bench ? ' on the bench' : ''}, failing ${onFailure === 'bypass' ? 'open' : 'closed'}:`;
  return [title, ...(bench ? [table(benchRows(bench)), ''] : []), formatOutcomes(outcomes)].join('\n');
}
