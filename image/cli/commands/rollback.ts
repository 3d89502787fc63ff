import { KEY_OPTION, readKeyOption } from '../../build/6-outputs/keys.ts';
import { Failure } from '../../core/errors.ts';
import { step } from '../../core/progress.ts';
import { rollBackOn } from '../../fleet/update/changes.ts';
import { hostFailure } from '../../fleet/update/hosts.ts';
import { HAND_OVER_OPTION, readTimeout, TIMEOUT_OPTION } from '../../fleet/update/options.ts';
import { Remote } from '../../fleet/update/remote.ts';
import { defineCommand } from '../command.ts';

export default defineCommand({
  operands: 'HOST',
  options: { key: KEY_OPTION, 'hand-over': HAND_OVER_OPTION, timeout: TIMEOUT_OPTION },
  async run({ operands: [host], options, print }): Promise<void> {
    const remote = new Remote(host);
    const [keys, timeout] = [readKeyOption(options.key), readTimeout(options.timeout)];
    const change = { keys, timeout, handOver: options['hand-over'] };
    const ended = await step(`${host}: roll back`, (report) => rollBackOn(remote, change, report)).catch(
      hostFailure,
    );
    if (ended instanceof Failure) throw new Failure(`${host} failed: ${ended.message}.`);
    const { version, slot, cancelled } = ended;
    print(
      { host, ...ended },
      `${host} runs ${version} in slot ${slot}${cancelled ? `; ${cancelled} is cancelled` : ''}`,
    );
  },
});
