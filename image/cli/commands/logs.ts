import { KEY_OPTION, readKeyOption } from '../../build/6-outputs/keys.ts';
import { Failure } from '../../core/errors.ts';
import { hostFailure } from '../../fleet/update/hosts.ts';
import { type LogEntry, readLogs } from '../../fleet/update/operate.ts';
import { Remote } from '../../fleet/update/remote.ts';
import { defineCommand } from '../command.ts';

const textOf = ({ time, kind, message }: LogEntry): string => `${time} ${kind}: ${message}`;

export default defineCommand({
  operands: 'HOST',
  options: {
    follow: { type: 'boolean', short: 'f', help: 'Go on showing new lines, through reboots' },
    key: KEY_OPTION,
  },
  async run({ operands: [host], options: { follow = false, key }, print }): Promise<void> {
    const entries: LogEntry[] = [];
    const show = (entry: LogEntry): unknown => (follow ? print(entry, textOf(entry)) : entries.push(entry));
    const failure = await readLogs(
      new Remote(host),
      readKeyOption(key),
      show,
      follow ? new AbortController().signal : undefined,
    ).catch(hostFailure);
    if (failure) throw new Failure(`${host} failed: ${failure.message}.`);
    print(entries, entries.map(textOf).join('\n'));
  },
});
