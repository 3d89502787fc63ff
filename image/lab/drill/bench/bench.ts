/** `nettap drill --host`: installs the drill's image on a real unit, drills it, and returns it to its own version. */
import { setTimeout as sleep } from 'node:timers/promises';
import { messageOf } from '../../../../apps/lib/files.ts';
import type { Signer } from '../../../../overlay/formats/keys.ts';
import type { LoadedBoard } from '../../../build/1-board/load.ts';
import { buildBoard } from '../../../build/pipeline/build.ts';
import { withLock } from '../../../build/pipeline/project.ts';
import { BadInput, Failure } from '../../../core/errors.ts';
import { note, step } from '../../../core/progress.ts';
import { scratchFolder } from '../../../core/scratch.ts';
import { type Bundle, openBundle } from '../../../fleet/update/bundle.ts';
import { installOn, rollBackOn } from '../../../fleet/update/changes.ts';
import { type FullStatus, Remote } from '../../../fleet/update/remote.ts';
import { signBundle } from '../../../fleet/update/sign.ts';
import { runDrills } from '../drill.ts';
import type { Fault } from '../faults.ts';
import { loadDrillBoard } from '../image.ts';
import { type DrillReport, reportOf } from '../report.ts';
import { openHostPort } from './host-port.ts';
import { BenchUnit } from './unit.ts';

export interface BenchOptions {
  host: string;
  /** This host's interfaces that are cabled to the unit's ports of these roles. */
  inside: string;
  outside: string;
  keys: Signer[];
  linkTime: number;
  /** For each of the two changes of version. */
  timeout: number;
}

/** Build metadata, so that the drill's image ranks with the unit's own version. */
const DRILL_MARK = '+drill';
const DRILL_TRIAL_MS = 5000;
const RETRY_MS = 500;
const SIGNALS = ['SIGINT', 'SIGTERM', 'SIGHUP'];

const runsDrill = ({ version }: FullStatus): boolean => version.endsWith(DRILL_MARK);

async function drillBundle(loaded: LoadedBoard, own: string, keys: Signer[], out: string): Promise<Bundle> {
  const version = own.replace(/\+.*/, '') + DRILL_MARK;
  loaded.board.update.trial = Math.min(loaded.board.update.trial, DRILL_TRIAL_MS);
  const { update } = await withLock({}, (resolver) => buildBoard(loaded, { out, resolver, version }));
  await signBundle(openBundle(update), keys, update, own);
  return openBundle(update);
}

/** Waits out a reboot that a fault has left unfinished. */
async function restore(remote: Remote, options: BenchOptions, patience: number): Promise<string> {
  const deadline = performance.now() + patience;
  try {
    return await step(`${remote.host}: return to its own version`, async (report) => {
      let status: FullStatus | undefined;
      while (status?.update.state !== 'idle' && performance.now() < deadline)
        status = await sleep(RETRY_MS).then(() => remote.status().catch(() => undefined));
      if (status && !runsDrill(status)) return status.version;
      return (await rollBackOn(remote, options, report)).version;
    });
  } catch (error) {
    throw new Failure(
      `${remote.host} may still run the drill's image: ${messageOf(error)}.`,
      `Once it answers, return it to its own version: nettap rollback ${remote.host}`,
    );
  }
}

/** The first signal ends the drill in good order, and the second ends the program. */
function interruption(): { signal: AbortSignal } & Disposable {
  const controller = new AbortController();
  const forget = (): void => {
    for (const name of SIGNALS) process.off(name, interrupt);
  };
  const interrupt = (): void => {
    note('Interrupted. The unit goes back to its own version first.');
    controller.abort(new Failure('The drill was interrupted.'));
    setImmediate(forget);
  };
  for (const name of SIGNALS) process.on(name, interrupt);
  return { signal: controller.signal, [Symbol.dispose]: forget };
}

export async function drillBench(name: string, faults: Fault[], options: BenchOptions): Promise<DrillReport> {
  if (faults.some(({ port }) => port === 'jam'))
    throw new BadInput('Only an emulated adapter can be made to stall.', 'Leave port-stall out.');
  if (options.inside === options.outside)
    throw new BadInput('--inside and --outside need an interface each.');
  const remote = new Remote(options.host);
  const { secret, ...loaded } = await loadDrillBoard(name);
  const { board } = loaded;
  if (board.update.keys.length === 0)
    throw new BadInput(
      `The board ${board.name} has no update.keys, so the unit could not leave the drill's image.`,
    );
  using inside = await openHostPort('inside', options.inside);
  using outside = await openHostPort('outside', options.outside);
  const before = await remote.status().catch((error) => {
    throw new Failure(`${remote.host} cannot be drilled: ${messageOf(error)}.`);
  });
  if (before.board !== board.name)
    throw new BadInput(`${remote.host} is the board ${before.board}, not ${board.name}.`);
  const patience = board.watchdog.timeout + 2 * board.watchdog.bootTimeout;
  // After a drill that was cut short, installing again would overwrite the unit's own version.
  const own = runsDrill(before) ? await restore(remote, options, patience) : before.version;
  using folder = scratchFolder('drill');
  const bundle = await drillBundle(loaded, own, options.keys, folder.path);

  using interrupted = interruption();
  const { signal } = interrupted;
  try {
    const { result, reason } = await step(`${remote.host}: install the drill's image`, (report) =>
      installOn(remote, bundle, options, report),
    );
    if (result !== 'updated') throw new Failure(`${remote.host} did not take the drill's image: ${reason}.`);
    const { linkTime } = options;
    const setup = { board, remote, ports: [inside, outside], linkTime, signal };
    using unit = new BenchUnit(setup, (await remote.status()).boots);
    const outcomes = await runDrills(unit, faults, secret);
    const { watchdog = 'none', ports, problems = {} } = (await unit.status()) ?? {};
    const { os, firmware, bypass } = board;
    const date = new Date().toISOString().slice(0, 'YYYY-MM-DD'.length);
    const hardware = { os, firmware, relay: bypass.driver, watchdogDriver: board.watchdog.driver };
    return {
      ...reportOf(board, outcomes),
      bench: { date, ...hardware, watchdog, ports, problems, linkTime, version: own },
    };
  } finally {
    await restore(remote, options, patience);
  }
}
