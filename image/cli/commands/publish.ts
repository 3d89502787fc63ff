import { globSync } from 'node:fs';
import { isSignedBy, publicKeyText } from '../../../overlay/formats/keys.ts';
import { KEY_OPTION, readKeyOption } from '../../build/6-outputs/keys.ts';
import { BadInput } from '../../core/errors.ts';
import { note } from '../../core/progress.ts';
import { table } from '../../core/text.ts';
import { openBundles } from '../../fleet/update/bundle.ts';
import { refuseLockouts } from '../../fleet/update/lockout.ts';
import { HAND_OVER_OPTION, readPercent } from '../../fleet/update/options.ts';
import { channelLockouts, EVERY_UNIT, publish } from '../../fleet/update/publish.ts';
import { defineCommand } from '../command.ts';

const BUILT = 'out/*/update.tar';

export default defineCommand({
  operands: 'DIR [BUNDLE...]',
  options: {
    key: KEY_OPTION,
    percent: {
      type: 'string',
      value: 'N',
      default: '100',
      help: 'The share of the units to offer it to; 0 withdraws it',
    },
    'hand-over': HAND_OVER_OPTION,
  },
  async run({ operands: [directory, ...named], options, print }): Promise<void> {
    if (directory.endsWith('.tar'))
      throw new BadInput("The channel's folder comes first.", 'Usage: nettap publish DIR [BUNDLE...]');
    const percent = readPercent(options.percent);
    const keys = readKeyOption(options.key);
    const paths = named.length > 0 ? named : globSync(BUILT).sort();
    if (paths.length === 0) throw new BadInput(`No bundle was named, and nothing matches ${BUILT}.`);
    const bundles = [...openBundles(paths).values()];
    for (const { path, head } of bundles) {
      if (!isSignedBy(keys.map(publicKeyText), head.manifest, head.signatures))
        note(`${path} is not signed by the channel's key. Appliances must trust its signer too.`);
    }
    // A withdrawal installs nothing, so nothing may stand in its way.
    const lockouts = percent > 0 ? bundles.map((bundle) => channelLockouts(directory, bundle, keys)) : [];
    refuseLockouts((await Promise.all(lockouts)).flat(), options['hand-over']);
    const published = await publish(directory, bundles, keys, percent);
    const share = percent < EVERY_UNIT ? [`${percent}% of the units`] : [];
    print(published, table(published.map(({ board, version, path }) => [board, version, path, ...share])));
  },
});
