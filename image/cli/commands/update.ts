import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { formatSize } from '../../../apps/lib/config/format-size.ts';
import { KEY_OPTION, readKeyOption } from '../../build/6-outputs/keys.ts';
import { BadInput } from '../../core/errors.ts';
import { table } from '../../core/text.ts';
import { type Bundle, openBundles, openSignedBundle } from '../../fleet/update/bundle.ts';
import type { UpdateResult } from '../../fleet/update/changes.ts';
import { insistOn, remotesOf } from '../../fleet/update/hosts.ts';
import {
  HAND_OVER_OPTION,
  readCount,
  readTimeout,
  TIMEOUT_OPTION,
  WAVE_OPTION,
} from '../../fleet/update/options.ts';
import { GOOD_RESULTS, rollOut } from '../../fleet/update/rollout.ts';
import { defineCommand } from '../command.ts';

/** The named bundles, or else those that the build wrote into `out`. */
function chooser(named: string[] | undefined, out: string): (board: string) => Bundle {
  const bundles = openBundles(named ?? []);
  return (board) => {
    const path = join(out, board, 'update.tar');
    if (!named && !bundles.has(board) && existsSync(path)) bundles.set(board, openSignedBundle(path));
    const bundle = bundles.get(board);
    if (bundle) return bundle;
    if (!named) throw new BadInput(`There is no ${path}.`, `Build ${board}, or name a bundle with --bundle.`);
    const boards = [...bundles.keys()].join(' and ');
    throw new BadInput(`An appliance is the board ${board}, and the bundle is for ${boards}.`);
  };
}

function row({ host, result, version = '?', reason, sent }: UpdateResult): string[] {
  return [host, result, version, reason ?? (sent === undefined ? '' : `${formatSize(sent)} sent`)];
}

export default defineCommand({
  operands: 'HOST...',
  options: {
    bundle: {
      type: 'string',
      multiple: true,
      value: 'FILE',
      help: 'The bundle; repeat it for a fleet of several boards',
    },
    out: {
      type: 'string',
      value: 'DIR',
      default: 'out',
      help: 'Without --bundle, take DIR/BOARD/update.tar',
    },
    key: KEY_OPTION,
    canary: { type: 'string', value: 'N', default: '1', help: 'How many hosts of each board go first' },
    wave: WAVE_OPTION,
    'hand-over': HAND_OVER_OPTION,
    'skip-unreachable': { type: 'boolean', help: 'Start even if some hosts do not answer' },
    timeout: TIMEOUT_OPTION,
  },
  async run({ operands, options, print }): Promise<void> {
    const results = await rollOut(remotesOf(operands), {
      canaries: readCount('canary', options.canary),
      waveSize: readCount('wave', options.wave),
      timeout: readTimeout(options.timeout),
      skipUnreachable: options['skip-unreachable'] ?? false,
      handOver: options['hand-over'],
      bundleFor: chooser(options.bundle, options.out),
      keys: readKeyOption(options.key),
    });
    print(results, table(results.map(row)));
    const has = (...wanted: string[]): boolean => results.some(({ result }) => wanted.includes(result));
    const hint = has('failed', 'rolled-back')
      ? 'The rollout stopped there. Running it again leaves the updated hosts alone.'
      : 'Nothing was changed. --skip-unreachable updates the others.';
    // Units that are ahead are no fault, unless the bundle is of use to none.
    const isOfUse = results.some(({ result }) => result !== 'newer');
    insistOn(results, isOfUse ? [...GOOD_RESULTS, 'newer'] : [], has('not-tried') ? hint : undefined);
  },
});
