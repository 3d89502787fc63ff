import { KEY_OPTION, readKeyOption } from '../../build/6-outputs/keys.ts';
import { Failure } from '../../core/errors.ts';
import { step } from '../../core/progress.ts';
import { readTimeout, TIMEOUT_OPTION } from '../../fleet/update/options.ts';
import { Remote } from '../../fleet/update/remote.ts';
import { defineCommand } from '../command.ts';

export default defineCommand({
  operands: 'HOST',
  options: { key: KEY_OPTION, timeout: TIMEOUT_OPTION },
  async run({ operands: [host], options, print }): Promise<void> {
    const remote = new Remote(host);
    const [keys, timeout] = [readKeyOption(options.key), readTimeout(options.timeout)];
    const { version, slot } = await step(`${host}: roll back`, async (report) => {
      const attempt = await remote.rollBack(keys);
      const { last, status } = await remote.outcome(attempt, timeout, report);
      if (status.slot === attempt.slot) return status;
      throw new Failure(`it runs ${status.version} again, since ${last.version} failed: ${last.reason}`);
    }).catch((error) => {
      throw error instanceof Failure ? new Failure(`${host} failed: ${error.message}.`) : error;
    });
    print({ host, version, slot }, `${host} runs ${version} in slot ${slot}`);
  },
});
