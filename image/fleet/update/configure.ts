/** Changes the settings of appliances: all are checked first, then one goes alone, then the rest in waves. */
import { isDeepStrictEqual } from 'node:util';
import type { Signer } from '../../../overlay/formats/keys.ts';
import { managementOf } from '../../../overlay/formats/management.ts';
import { CONFIGURE_PATH, type Configured } from '../../../overlay/formats/requests.ts';
import type { UnitRecord } from '../../../overlay/formats/store.ts';
import { BadInput, Failure } from '../../core/errors.ts';
import { step } from '../../core/progress.ts';
import { readCheckedUnit, type UnitOptions } from '../flash/unit.ts';
import { askEach, type HostResult, inGroups, runWaves } from './hosts.ts';
import { KnownUnits } from './known-units.ts';
import { describe, insistOnProtocol, newPlace, refuseLockouts, routeLockouts } from './lockout.ts';
import type { FullStatus, Remote, Report } from './remote.ts';

export const GOOD_RESULTS = ['configured', 'current'];

export interface Configuration extends UnitOptions {
  keys: Signer[];
  /** Milliseconds to wait for each verdict. */
  timeout: number;
  waveSize: number;
  /** Start from the image's values, not from the unit's present ones. */
  replace?: boolean;
  /** The fingerprint to expect, in place of the one that is remembered. */
  identity?: string;
  /** Where the unit will answer afterwards, if that is not at its own new address. */
  reach?: Remote;
}

interface Plan {
  record: UnitRecord;
  isCurrent: boolean;
  fingerprint: string;
  movedTo?: Remote;
}

async function planFor(remote: Remote, options: Configuration, known: KnownUnits): Promise<Plan> {
  insistOnProtocol(await remote.status());
  let fingerprint = '';
  const unit = await describe(remote, options.keys, (shown) => {
    known.check(remote, shown, options.identity);
    fingerprint = shown;
  });
  known.remember(remote, fingerprint);
  const { change: _, ...present } = unit.record;
  const record = await readCheckedUnit(options, unit, options.replace ? {} : present).catch((error) => {
    throw error instanceof BadInput
      ? new BadInput(`For ${remote.host}: ${error.message}`, error.hint)
      : error;
  });
  const after = managementOf(unit.board, record);
  const lockouts = options.reach && after ? [] : [...routeLockouts(after, unit.peer)];
  refuseLockouts(
    lockouts.map((why) => `The change is refused for ${remote.host}: ${why}`),
    options.handOver,
  );
  const movedTo = options.reach ?? newPlace(remote, unit, after);
  return { record, isCurrent: isDeepStrictEqual(record, present), fingerprint, movedTo };
}

/** A unit that restarts during a trial forgets it. */
function verdictOn(id: string, { update: { configured, state } }: FullStatus): Configured | undefined {
  if (state === 'configuring' || state === 'starting') return undefined;
  return configured?.id === id
    ? configured
    : { id, result: 'undone', reason: 'the unit restarted during the trial' };
}

async function configureOne(
  remote: Remote,
  options: Configuration,
  known: KnownUnits,
  report: Report,
): Promise<HostResult> {
  const { keys, timeout: limit } = options;
  const { host } = remote;
  // A run that was interrupted may have left these very settings on trial.
  const { state, unconfirmed } = (await remote.status()).update;
  let plan = await planFor(remote, options, known);
  if (state === 'configuring') {
    const isOurs = ({ update }: FullStatus): boolean => plan.isCurrent && update.unconfirmed === unconfirmed;
    await remote.watch({
      limit,
      report,
      keys,
      isOurs,
      verdict: ({ update }) => update.state !== 'configuring' || undefined,
    });
    plan = await planFor(remote, options, known);
  }
  const { record, isCurrent, fingerprint, movedTo } = plan;
  if (isCurrent) return { host, result: 'current' };
  const { change: id = '' } = await remote.ask({
    path: CONFIGURE_PATH,
    keys,
    secret: (shown) => known.check(remote, shown, fingerprint),
    begin: (request) => request.end(JSON.stringify(record)),
  });
  const { result, reason } = await remote.watch({
    ...{ limit, report, keys, movedTo },
    isOurs: ({ update }) => update.unconfirmed === id || update.configured?.id === id,
    verdict: (status) => verdictOn(id, status),
  });
  if (result !== 'kept') return { host, result, reason };
  if (movedTo) known.remember(movedTo, fingerprint);
  return { host: movedTo?.host ?? host, result: 'configured' };
}

/** One result for each remote, in their order. */
export async function configure(remotes: Remote[], options: Configuration): Promise<HostResult[]> {
  const known = new KnownUnits(options.keys);
  const plans = await askEach(remotes, (remote) => planFor(remote, options, known));
  const untried = remotes.map(({ host }, at): HostResult => {
    const plan = plans[at];
    return plan instanceof Failure
      ? { host, result: 'failed', reason: plan.message }
      : { host, result: 'not-tried' };
  });
  if (plans.some((plan) => plan instanceof Failure)) return untried;
  const units = remotes.map((remote) => ({ remote }));
  const canary =
    units[
      Math.max(
        0,
        plans.findIndex((plan) => !(plan as Plan).isCurrent),
      )
    ];
  const results = await runWaves({
    waves: [
      [canary],
      ...inGroups(
        units.filter((unit) => unit !== canary),
        options.waveSize,
      ),
    ],
    change: ({ remote }) =>
      step(`${remote.host}: configure`, (report) => configureOne(remote, options, known, report)),
    good: GOOD_RESULTS,
  });
  return remotes.map((remote, at) => results.get(remote) ?? untried[at]);
}
