/** `nettap run`: builds a board, boots it, and checks it or leaves it running. */

import { join } from 'node:path';
import { mergeSettings, validateSettings } from '../../../apps/lib/config/settings.ts';
import { loadBoard } from '../../build/1-board/load.ts';
import { buildLoaded, type ProjectOptions } from '../../build/pipeline/project.ts';
import { Failure } from '../../core/errors.ts';
import { note, step } from '../../core/progress.ts';
import { readCheckedUnit, type UnitOptions } from '../../fleet/flash/unit.ts';
import { type Check, checkFor } from './check.ts';
import { freePort } from './loopback.ts';
import { Machine } from './machine.ts';
import { checkRunnable } from './qemu.ts';
import { holdsRelease } from './release.ts';

export interface RunOptions extends ProjectOptions, UnitOptions {
  managementPort?: number;
}

export interface Verdict {
  board: string;
  app: string;
  accelerator: string;
  /** What the check saw. */
  result: string;
}

interface Prepared {
  /** It is off. */
  machine: Machine;
  check: Check;
  settings: Record<string, unknown>;
}

/** An application that fails this often before it is ever healthy will not get better. */
const HOPELESS_FAILURES = 3;

/** Where `run` builds: `out`, unless that holds a release of the board, which may be the only copy. */
function outputFolder(out: string, board: string): string {
  if (!holdsRelease(join(out, board))) return out;
  const aside = join(out, '.run');
  note(`${join(out, board)} holds a release, so this build goes to ${join(aside, board)}.`);
  return aside;
}

/** All that can be refused is refused before the build. */
export async function prepareMachine(
  name: string,
  options: RunOptions,
  checking: boolean = false,
): Promise<Prepared> {
  const loaded = await loadBoard(name, options);
  const { board, app } = loaded;
  checkRunnable(board);
  await freePort(options.managementPort);
  const check = await checkFor(loaded);
  const unit = await readCheckedUnit(
    options,
    { board, settingsSchema: app.settingsSchema },
    checking ? check.unit?.(board) : {},
  );
  const { settings } = validateSettings(app.settingsSchema, mergeSettings(board.app.settings, unit.settings));
  const [{ disk }] = await buildLoaded([loaded], { ...options, out: outputFolder(options.out, board.name) });
  const machine = await Machine.create({ board, disk, unit, managementPort: options.managementPort });
  return { machine, check, settings };
}

async function untilHealthy(machine: Machine): Promise<void> {
  const rebooted = new Promise<never>((_, reject) => {
    machine.once('reset', () => reject(machine.failure('The appliance rebooted before it was healthy.')));
  });
  const healthy = async (): Promise<void> => {
    if (machine.management) {
      const status = await machine.untilStatus(
        ({ state, failures }) => state === 'inline' || failures >= HOPELESS_FAILURES,
      );
      if (status.state !== 'inline')
        throw machine.failure(`The application does not start: ${status.lastFailure}`);
    }
    await machine.untilInline();
  };
  await Promise.race([rebooted, healthy()]);
}

/** Boots a board, waits for a healthy application and passes traffic through it. Throws when that fails. */
export async function checkBoard(name: string, options: RunOptions): Promise<Verdict> {
  const prepared = await prepareMachine(name, options, true);
  await using machine = prepared.machine;
  const { board } = machine;
  machine.powerOn();
  await step(`Boot ${board.name}`, () => untilHealthy(machine));
  const result = await step(`Check ${board.app.name}`, () =>
    prepared.check.run(machine, prepared.settings),
  ).catch((error) => Promise.reject(error instanceof Failure ? machine.failure(error.message) : error));
  const status = machine.management ? await machine.status() : undefined;
  if (status?.failures)
    throw machine.failure(`The application failed during the check: ${status.lastFailure}`);
  return { board: board.name, app: board.app.name, accelerator: machine.accelerator, result };
}
