/** Changes of one appliance's version, each from the request to the verdict. */

import { contentId } from '../../../overlay/formats/bundle.ts';
import type { Signer } from '../../../overlay/formats/keys.ts';
import type { Access } from '../../../overlay/formats/management.ts';
import { managementOf } from '../../../overlay/formats/management.ts';
import type { Attempt, Outcome, Proof } from '../../../overlay/formats/requests.ts';
import { Failure } from '../../core/errors.ts';
import { accessOf, type Bundle } from './bundle.ts';
import { type HostResult, hostFailure } from './hosts.ts';
import { describe, imageLockouts, newPlace, refuseLockouts, trustsAny } from './lockout.ts';
import type { FullStatus, Remote, Report } from './remote.ts';

export interface Change {
  keys: Signer[];
  /** Milliseconds to wait for a verdict. */
  timeout: number;
  handOver?: boolean;
  /** Where the unit will be afterwards, if it moves. */
  movedTo?: Remote;
}

export interface UpdateResult extends HostResult {
  result: 'updated' | 'current' | 'newer' | 'rolled-back' | 'failed' | 'unreachable' | 'not-tried';
  /** Bytes of the bundle that went over the network. */
  sent?: number;
}

const proofFor = ({ update }: Access, keys: Signer[]): Proof =>
  trustsAny(update.keys, keys) ? 'signature' : 'status';

/** An older agent tells only the version. */
export function runsBundle({ version, update }: FullStatus, { manifest }: Bundle): boolean {
  return update.content ? update.content === contentId(manifest) : version === manifest.version;
}

function resultOf({ host }: Remote, { version }: FullStatus, last: Outcome): UpdateResult {
  return { host, result: last.result === 'kept' ? 'updated' : 'rolled-back', version, reason: last.reason };
}

/** Waits until the unit can take an update. It has a result already if it was trying this bundle or runs it. */
async function settle(
  remote: Remote,
  bundle: Bundle,
  change: Change,
  report: Report,
): Promise<UpdateResult | undefined> {
  let joined = false;
  const status = await remote.watch({
    ...{ limit: change.timeout, keys: change.keys, report },
    isOurs: (status) => status.update.state === 'trial' && runsBundle(status, bundle),
    verdict(status) {
      const { state } = status.update;
      joined ||= state === 'trial' && runsBundle(status, bundle);
      // A download from the channel gives way to the push, and another push refuses it.
      return state === 'idle' || state === 'unusable' || (state === 'installing' && !joined)
        ? status
        : undefined;
    },
  });
  const { last, content, state } = status.update;
  if (joined && last?.version === bundle.manifest.version) return resultOf(remote, status, last);
  const isCurrent = state === 'idle' && content === contentId(bundle.manifest);
  return isCurrent ? { host: remote.host, result: 'current', version: status.version } : undefined;
}

export async function installOn(
  remote: Remote,
  bundle: Bundle,
  change: Change,
  report: Report = () => {},
): Promise<UpdateResult> {
  const { keys, timeout, movedTo } = change;
  const earlier = await settle(remote, bundle, change, report);
  if (earlier) return earlier;
  const attempt = await remote.push(bundle, keys, report, proofFor(await accessOf(bundle), keys));
  if (!attempt) return { host: remote.host, result: 'current', version: bundle.manifest.version };
  const { last, status } = await remote.outcome(attempt, timeout, report, { keys, movedTo });
  return { ...resultOf(remote, status, last), sent: remote.sent };
}

export interface RolledBack extends Pick<FullStatus, 'version' | 'slot'> {
  /** What was under way, and was stopped in place of a rollback. */
  cancelled?: string;
}

export async function rollBackOn(
  remote: Remote,
  change: Change,
  report: Report = () => {},
): Promise<RolledBack> {
  const { keys, timeout, handOver } = change;
  const before = await remote.status();
  // Nothing may stand in the way of ending a change that is under way.
  const asks = before.update.protocol && before.update.state === 'idle';
  const unit = asks ? await describe(remote, keys).catch(hostFailure) : undefined;
  let [proof, movedTo]: [Proof, Remote?] = ['status'];
  if (unit && !(unit instanceof Failure) && unit.other) {
    const subject = `${remote.host} is not rolled back to ${before.update.other}`;
    refuseLockouts(
      [...imageLockouts(unit.other, keys, unit)].map((why) => `${subject}: ${why}`),
      handOver,
    );
    [proof, movedTo] = [
      proofFor(unit.other, keys),
      newPlace(remote, unit, managementOf(unit.other, unit.record)),
    ];
  }
  const reply = await remote.rollBack(keys, proof);
  if (reply.cancelled) return { version: before.version, slot: before.slot, cancelled: reply.cancelled };
  const attempt = reply.attempt as Attempt;
  const { last, status } = await remote.outcome(attempt, timeout, report, { keys, movedTo });
  if (status.slot === attempt.slot) return { version: status.version, slot: status.slot };
  throw new Failure(`it runs ${status.version} again, since ${last.version} failed: ${last.reason}`);
}
