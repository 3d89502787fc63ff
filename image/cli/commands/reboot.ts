import { KEY_OPTION, readKeyOption } from '../../build/6-outputs/keys.ts';
import { step } from '../../core/progress.ts';
import { table } from '../../core/text.ts';
import { type HostResult, inGroups, insistOn, remotesOf, runWaves } from '../../fleet/update/hosts.ts';
import { rebootOne } from '../../fleet/update/operate.ts';
import { readCount, readTimeout, TIMEOUT_OPTION } from '../../fleet/update/options.ts';
import { defineCommand } from '../command.ts';

const GOOD_RESULTS = ['rebooted'];

export default defineCommand({
  operands: 'HOST...',
  options: {
    'new-data': { type: 'boolean', help: 'Format the data partition. All that it holds is lost' },
    key: KEY_OPTION,
    wave: { type: 'string', value: 'N', default: '1', help: 'How many hosts reboot together' },
    timeout: TIMEOUT_OPTION,
  },
  async run({ operands, options, print }): Promise<void> {
    const units = remotesOf(operands).map((remote) => ({ remote }));
    const change = { timeout: readTimeout(options.timeout), keys: readKeyOption(options.key) };
    const ended = await runWaves({
      waves: inGroups(units, readCount('wave', options.wave)),
      change: ({ remote }) =>
        step(`${remote.host}: reboot`, (report) =>
          rebootOne(remote, change, options['new-data'] ?? false, report),
        ),
      good: GOOD_RESULTS,
    });
    const results = units.map(
      ({ remote }): HostResult => ended.get(remote) ?? { host: remote.host, result: 'not-tried' },
    );
    print(
      results,
      table(results.map(({ host, result, version, reason }) => [host, result, reason ?? version ?? ''])),
    );
    insistOn(results, GOOD_RESULTS);
  },
});
