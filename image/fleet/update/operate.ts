/** Reads an appliance's log, and reboots it. */
import { setTimeout as sleep } from 'node:timers/promises';
import type { Signer } from '../../../overlay/formats/keys.ts';
import {
  type Crash,
  LOGS_PATH,
  type LogLine,
  REBOOT_PATH,
  SUBJECTS,
} from '../../../overlay/formats/requests.ts';
import { Failure } from '../../core/errors.ts';
import { note } from '../../core/progress.ts';
import type { Change } from './changes.ts';
import { type HostResult, hostFailure } from './hosts.ts';
import { insistOnProtocol } from './lockout.ts';
import type { Remote, Report } from './remote.ts';

/** A unit says something every few seconds to a follower. */
const SILENCE_LIMIT_MS = 30_000;
const RECONNECT_MS = 1000;

export type LogEntry = Omit<LogLine, 'number'>;

function crashEntries({ boot, time, version, outcome, lines }: Crash): LogEntry[] {
  const heading = `the last crash, of ${version} in boot ${boot}: the application ${outcome}`;
  return [heading, ...lines].map((message) => ({ time, kind: 'crash', message }));
}

/** Shows the events of earlier boots, the last crash and the ring. With `follow` it reconnects until that is aborted. */
export async function readLogs(
  remote: Remote,
  keys: Signer[],
  show: (entry: LogEntry) => void,
  follow?: AbortSignal,
): Promise<void> {
  let place: { boot?: string; next: number } | undefined;
  const readOnce = async (): Promise<void> => {
    const status = await remote.status();
    insistOnProtocol(status);
    const subject = follow ? SUBJECTS.follow : SUBJECTS.none;
    const earlier = (status.events ?? []).filter(({ boot }) => boot < status.boots);
    await remote.ask({
      ...{ path: LOGS_PATH, keys, subject, secret: true, limit: SILENCE_LIMIT_MS },
      hear({ crash, line }) {
        if (!place) {
          for (const { time, kind, message } of earlier) show({ time, kind, message });
          for (const entry of crash ? crashEntries(crash) : []) show(entry);
        }
        if (!place || place.boot !== status.update.boot) place = { boot: status.update.boot, next: 0 };
        if (!line || line.number < place.next) return;
        const { number, ...entry } = line;
        if (number > place.next)
          show({ ...entry, kind: 'log', message: `${number - place.next} lines were overwritten` });
        place.next = number + 1;
        show(entry);
      },
    });
  };
  for (let last = ''; ; await sleep(RECONNECT_MS)) {
    const failure = await readOnce().catch(hostFailure);
    if (failure && !(follow && place)) throw failure;
    if (!follow || follow.aborted) return;
    if (failure && failure.message !== last) note(`${remote.host}: ${failure.message}; trying again`);
    last = failure?.message ?? '';
  }
}

/** Resolves when the application runs again, or has failed to. */
export async function rebootOne(
  remote: Remote,
  { keys, timeout }: Change,
  newData: boolean,
  report: Report,
): Promise<HostResult> {
  const before = await remote.status();
  insistOnProtocol(before);
  await remote.ask({ path: REBOOT_PATH, keys, subject: newData ? SUBJECTS.newData : SUBJECTS.none });
  const { version, state, data, problems, lastFailure } = await remote.watch({
    limit: timeout,
    report,
    verdict(status) {
      const isUp = status.update.boot !== before.update.boot && status.data?.state !== 'checking';
      return isUp && (status.state === 'inline' || status.failures > 0) ? status : undefined;
    },
  });
  if (newData && data?.state === 'unusable') throw new Failure(`it rebooted, and ${problems.data}`);
  if (state !== 'inline') throw new Failure(`it rebooted, and ${lastFailure}`);
  return { host: remote.host, result: 'rebooted', version };
}
