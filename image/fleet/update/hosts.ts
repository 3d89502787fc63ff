/** Many appliances at once: asking them all, and changing them in waves. */
import { BadInput, Failure } from '../../core/errors.ts';
import { note } from '../../core/progress.ts';
import { type FullStatus, Remote } from './remote.ts';

const SURVEY_WIDTH = 64;

export interface HostResult {
  host: string;
  result: string;
  /** What it runs, as far as is known. */
  version?: string;
  reason?: string;
}

/** Each appliance once, in the order given. */
export function remotesOf(hosts: string[]): Remote[] {
  const remotes = hosts.map((host) => new Remote(host));
  return remotes.filter(({ origin }, at) => remotes.findIndex((other) => other.origin === origin) === at);
}

export function inGroups<T>(items: T[], size: number): T[][] {
  return [...Map.groupBy(items, (_, at) => Math.floor(at / size)).values()];
}

/** What went wrong with a host. Bad input and bugs are thrown on, since they concern every host. */
export function hostFailure(error: unknown): Failure {
  if (error instanceof Failure && !(error instanceof BadInput)) return error;
  throw error;
}

/** The answer for each, or why there is none. */
export async function askEach<T, R>(items: T[], ask: (item: T) => Promise<R>): Promise<(R | Failure)[]> {
  const answers: (R | Failure)[] = [];
  for (const group of inGroups(items, SURVEY_WIDTH))
    answers.push(...(await Promise.all(group.map((item) => ask(item).catch(hostFailure)))));
  return answers;
}

export const survey = (remotes: Remote[]): Promise<(FullStatus | Failure)[]> =>
  askEach(remotes, (remote) => remote.status());

export interface Waves<Unit, Result> {
  waves: Unit[][];
  change(unit: Unit): Promise<Result>;
  /** The results that let the next wave start. */
  good: string[];
}

/** Resolves to the results of the waves that ran. */
export async function runWaves<Unit extends { remote: Remote }, Result extends HostResult>({
  waves,
  change,
  good,
}: Waves<Unit, Result>): Promise<Map<Remote, Result | HostResult>> {
  const results = new Map<Remote, Result | HostResult>();
  for (const [number, wave] of waves.entries()) {
    if (waves.length > 1)
      note(`Wave ${number + 1} of ${waves.length}: ${wave.map(({ remote }) => remote.host).join(' ')}`);
    const changing = wave.map(async (unit) => {
      const { remote } = unit;
      const failed = (error: unknown): HostResult => {
        if (!(error instanceof Failure)) throw error;
        return { host: remote.host, result: 'failed', reason: error.message.replace(/\.$/, '') };
      };
      results.set(remote, await change(unit).catch(failed));
    });
    await Promise.all(changing);
    if (![...results.values()].every(({ result }) => good.includes(result))) break;
  }
  return results;
}

/** Throws for the first host that did not end well. */
export function insistOn(results: HostResult[], good: string[], hint?: string): void {
  const faults = results.filter(({ result, reason }) => reason && !good.includes(result));
  const fault = faults.find(({ result }) => result !== 'unreachable') ?? faults[0];
  if (fault) throw new Failure(`${fault.host} ${fault.result.replace('-', ' ')}: ${fault.reason}.`, hint);
}
