/** Updates many appliances in waves, canaries first, and stops at the first that does not keep the update. */
import { checkOrder } from '../../../overlay/formats/admit.ts';
import { managementOf } from '../../../overlay/formats/management.ts';
import { compareVersions, isVersion } from '../../../overlay/formats/version.ts';
import { Failure } from '../../core/errors.ts';
import { step } from '../../core/progress.ts';
import { accessOf, type Bundle } from './bundle.ts';
import { type Change, installOn, runsBundle, type UpdateResult } from './changes.ts';
import { askEach, inGroups, runWaves, survey } from './hosts.ts';
import { describe, imageLockouts, newPlace, refuseLockouts, trustsAny } from './lockout.ts';
import type { FullStatus, Remote } from './remote.ts';

export interface Rollout extends Change {
  /** Called for every board before any appliance is changed. */
  bundleFor(board: string): Bundle;
  /** How many appliances of each board go first. */
  canaries: number;
  waveSize: number;
  skipUnreachable: boolean;
}

interface Unit {
  remote: Remote;
  status: FullStatus;
  bundle: Bundle;
  movedTo?: Remote;
}

export const GOOD_RESULTS = ['updated', 'current'];

/** Why the unit would refuse the bundle as older than what it has kept. */
function whyAhead({ status: { version, update }, bundle: { manifest } }: Unit): string | undefined {
  if (update.state === 'trial' || !isVersion(version) || compareVersions(version, manifest.version) <= 0)
    return;
  try {
    checkOrder(manifest, version, 'running');
  } catch (error) {
    return (error as Error).message;
  }
}

/**
 * Trials that an earlier run left come first, and stand in for their board's canaries. Then each board has
 * its canaries, and after them each other version that runs on it. A unit that has the bundle already
 * proves nothing about updating to it, and one that has rolled it back is the likeliest to do so again.
 */
function wavesOf(units: Unit[], { canaries, waveSize }: Rollout): Unit[][] {
  const onTrial = units.filter(
    ({ status, bundle }) => status.update.state === 'trial' && runsBundle(status, bundle),
  );
  const doubts = ({ status: { update }, bundle }: Unit): number =>
    Number(update.last?.result === 'rolled-back' && update.last.version === bundle.manifest.version);
  const behind = units.filter(({ status, bundle }) => !runsBundle(status, bundle));
  const firstOfEach = (keyOf: (status: FullStatus) => string): Unit[] => {
    const ranked = [...onTrial, ...behind.toSorted((a, b) => doubts(b) - doubts(a))];
    return [...Map.groupBy(ranked, ({ status }) => keyOf(status)).values()].flatMap((group) =>
      group.slice(0, canaries),
    );
  };
  const origin = (status: FullStatus): string | undefined =>
    status.update.state === 'trial' ? status.update.other : status.version;
  const placed = new Set<Unit>();
  const unplaced = (wave: Unit[]): Unit[] => wave.filter((unit) => !placed.has(unit) && placed.add(unit));
  return [
    unplaced(onTrial),
    unplaced(firstOfEach(({ board }) => board)),
    ...inGroups(unplaced(firstOfEach((status) => `${status.board} ${origin(status)}`)), waveSize),
    ...inGroups(unplaced(units), waveSize),
  ].filter((wave) => wave.length > 0);
}

/** Also finds where the unit will be. One that trusts none of the keys says so itself when its turn comes. */
async function lockoutsOf(unit: Unit, { keys }: Rollout): Promise<string[]> {
  const { remote, status, bundle } = unit;
  if (runsBundle(status, bundle) || !trustsAny(status.update.keys, keys)) return [];
  const after = await accessOf(bundle);
  const [answer] = status.update.protocol ? await askEach([remote], () => describe(remote, keys)) : [];
  const description = answer instanceof Failure ? undefined : answer;
  unit.movedTo = description && newPlace(remote, description, managementOf(after, description.record));
  return [...imageLockouts(after, keys, description)].map(
    (why) => `${bundle.path} is refused for ${remote.host}: ${why}`,
  );
}

/** One result for each remote, in their order. */
export async function rollOut(remotes: Remote[], rollout: Rollout): Promise<UpdateResult[]> {
  const results = new Map<Remote, UpdateResult>();
  const units: Unit[] = [];
  const answers = await survey(remotes);
  for (const [at, status] of answers.entries()) {
    const remote = remotes[at];
    const { host } = remote;
    if (status instanceof Failure) {
      results.set(remote, { host, result: 'unreachable', reason: status.message });
      continue;
    }
    const unit = { remote, status, bundle: rollout.bundleFor(status.board) };
    const reason = whyAhead(unit);
    results.set(remote, { host, result: reason ? 'newer' : 'not-tried', version: status.version, reason });
    if (!reason) units.push(unit);
  }
  if (answers.some((answer) => answer instanceof Failure) && !rollout.skipUnreachable)
    return [...results.values()];
  const lockouts = await askEach(units, (unit) => lockoutsOf(unit, rollout));
  refuseLockouts(lockouts.flat().map(String), rollout.handOver);

  const change = ({ remote, status, bundle, movedTo }: Unit): Promise<UpdateResult> =>
    step(`${remote.host}: ${status.version} to ${bundle.manifest.version}`, (report) =>
      installOn(remote, bundle, { ...rollout, movedTo }, report),
    );
  const changed = await runWaves({ waves: wavesOf(units, rollout), change, good: GOOD_RESULTS });
  return [...results].map(([remote, result]) => (changed.get(remote) as UpdateResult) ?? result);
}
