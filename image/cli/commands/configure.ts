import { KEY_OPTION, readKeyOption } from '../../build/6-outputs/keys.ts';
import { BadInput } from '../../core/errors.ts';
import { table } from '../../core/text.ts';
import { UNIT_OPTIONS } from '../../fleet/flash/unit.ts';
import { configure, GOOD_RESULTS } from '../../fleet/update/configure.ts';
import { insistOn, remotesOf } from '../../fleet/update/hosts.ts';
import { readIdentity } from '../../fleet/update/known-units.ts';
import {
  HAND_OVER_OPTION,
  readCount,
  readTimeout,
  TIMEOUT_OPTION,
  WAVE_OPTION,
} from '../../fleet/update/options.ts';
import { Remote } from '../../fleet/update/remote.ts';
import { defineCommand } from '../command.ts';

const FOR_ONE_HOST = ['name', 'address', 'identity', 'reach'] as const;

export default defineCommand({
  operands: 'HOST...',
  options: {
    ...UNIT_OPTIONS,
    replace: {
      type: 'boolean',
      help: "Drop the unit's present settings, in place of laying these over them",
    },
    key: KEY_OPTION,
    identity: {
      type: 'string',
      value: 'SHA256:…',
      help: "The fingerprint that the unit's own key must have",
    },
    reach: { type: 'string', value: 'HOST', help: 'Where the unit will answer, if not at its new address' },
    'hand-over': HAND_OVER_OPTION,
    wave: WAVE_OPTION,
    timeout: TIMEOUT_OPTION,
  },
  async run({ operands, options, print }): Promise<void> {
    const remotes = remotesOf(operands);
    if (!Object.keys(UNIT_OPTIONS).some((name) => name in options) && !options.replace)
      throw new BadInput('There is nothing to change.', 'Give --unit FILE, --name, --address or --gateway.');
    const single = FOR_ONE_HOST.find((name) => name in options);
    if (single && remotes.length > 1) throw new BadInput(`--${single} is for one host at a time.`);
    const results = await configure(remotes, {
      ...options,
      identity: readIdentity(options.identity),
      reach: options.reach === undefined ? undefined : new Remote(options.reach),
      handOver: options['hand-over'],
      waveSize: readCount('wave', options.wave),
      timeout: readTimeout(options.timeout),
      keys: readKeyOption(options.key),
    });
    print(results, table(results.map(({ host, result, reason = '' }) => [host, result, reason])));
    insistOn(results, GOOD_RESULTS);
  },
});
