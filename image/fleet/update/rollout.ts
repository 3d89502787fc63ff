/** Updates many appliances in waves, canaries first, and stops at the first that does not keep the update. */
import type { Signer } from '../../../overlay/formats/keys.ts';
import { Failure } from '../../core/errors.ts';
import { note, step } from '../../core/progress.ts';
import type { Bundle } from './bundle.ts';
import { type FullStatus, type Remote, survey } from './remote.ts';

export interface Rollout {
  keys: Signer[];
  /** Called for every board before any appliance is changed. */
  bundleFor(board: string): Bundle;
  /** How many appliances of each board go first. */
  canaries: number;
  waveSize: number;
  /** Milliseconds to wait for each verdict. */
  timeout: number;
  skipUnreachable: boolean;
}

export interface HostResult {
  host: string;
  result: 'updated' | 'current' | 'rolled-back' | 'failed' | 'unreachable' | 'not-tried';
  /** What it runs, as far as is known. */
  version?: string;
  reason?: string;
  /** Bytes of the bundle that went over the network. */
  sent?: number;
}

interface Unit {
  remote: Remote;
  status: FullStatus;
  bundle: Bundle;
}

export const succeeded = ({ result }: HostResult): boolean => result === 'updated' || result === 'current';

/** A unit that has the version already proves nothing about updating to it, so it is no canary. */
function wavesOf(units: Unit[], { canaries, waveSize }: Rollout): Unit[][] {
  const behind = units.filter(({ status, bundle }) => status.version !== bundle.manifest.version);
  const boards = Map.groupBy(behind, ({ status }) => status.board);
  const first = [...boards.values()].flatMap((group) => group.slice(0, canaries));
  const rest = units.filter((unit) => !first.includes(unit));
  const waves = first.length > 0 ? [first] : [];
  for (let at = 0; at < rest.length; at += waveSize) waves.push(rest.slice(at, at + waveSize));
  return waves;
}

async function updateOne({ remote, status, bundle }: Unit, { keys, timeout }: Rollout): Promise<HostResult> {
  const { host } = remote;
  let version: string | undefined = status.version;
  try {
    return await step(`${host}: ${version} to ${bundle.manifest.version}`, async (report) => {
      const attempt = await remote.push(bundle, keys, report);
      if (!attempt) return { host, result: 'current', version };
      version = undefined;
      const { last, status: now } = await remote.outcome(attempt, timeout, report);
      const result = last.result === 'kept' ? 'updated' : 'rolled-back';
      return { host, result, version: now.version, reason: last.reason, sent: remote.sent };
    });
  } catch (error) {
    if (!(error instanceof Failure)) throw error;
    return { host, result: 'failed', version, reason: error.message };
  }
}

/** One result for each remote, in their order. */
export async function rollOut(remotes: Remote[], rollout: Rollout): Promise<HostResult[]> {
  const results = new Map<Remote, HostResult>();
  const units: Unit[] = [];
  for (const [at, status] of (await survey(remotes)).entries()) {
    const remote = remotes[at];
    const { host } = remote;
    if (status instanceof Failure)
      results.set(remote, { host, result: 'unreachable', reason: status.message });
    else {
      results.set(remote, { host, result: 'not-tried', version: status.version });
      units.push({ remote, status, bundle: rollout.bundleFor(status.board) });
    }
  }
  const waves = units.length === remotes.length || rollout.skipUnreachable ? wavesOf(units, rollout) : [];
  for (const [number, wave] of waves.entries()) {
    if (waves.length > 1)
      note(`Wave ${number + 1} of ${waves.length}: ${wave.map(({ remote }) => remote.host).join(' ')}`);
    const ended = await Promise.all(wave.map((unit) => updateOne(unit, rollout)));
    for (const [at, result] of ended.entries()) results.set(wave[at].remote, result);
    if (!ended.every(succeeded)) break;
  }
  return [...results.values()];
}
