/** `run --check`: which check an application gets. The check for a shipped application `x` is checks/x.ts. */
import { existsSync } from 'node:fs';
import type { Board } from '../../../boards/board.ts';
import type { UnitRecord } from '../../../overlay/formats/store.ts';
import type { LoadedBoard } from '../../build/1-board/load.ts';
import { ownPath } from '../../core/paths.ts';
import type { Machine } from './machine.ts';

export interface Check<Settings = Record<string, unknown>> {
  /** Per-unit settings that the check needs, such as secrets. The user's own are laid over them. */
  unit?(board: Board): UnitRecord;
  /**
   * Runs once the link is inline. `settings` are those that the application got, with their defaults.
   * Resolves to a sentence that says what was seen, and throws a `Failure` otherwise.
   */
  run(machine: Machine, settings: Settings): Promise<string>;
}

export function defineCheck<Settings = Record<string, unknown>>(check: Check<Settings>): Check<Settings> {
  return check;
}

const HEALTH_ONLY: Check = {
  run: async ({ board }) => `No traffic was sent: nettap cannot know what this ${board.mode} should answer.`,
};

export async function checkFor({ board, app }: LoadedBoard): Promise<Check> {
  const shipped = app.entry === ownPath('apps', app.name, 'main.ts');
  const own = shipped && existsSync(ownPath('image/lab/run/checks', `${app.name}.ts`));
  if (!own && board.mode !== 'bridge') return HEALTH_ONLY;
  const check = await import(`./checks/${own ? app.name : 'bridge'}.ts`);
  return own ? check.default : check.bridgeCheck(!shipped);
}
