import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { formatSize } from '../../../apps/lib/config/format-size.ts';
import { KEY_OPTION, readKeyOption } from '../../build/6-outputs/keys.ts';
import { BadInput, Failure } from '../../core/errors.ts';
import { table } from '../../core/text.ts';
import { type Bundle, openBundles, openSignedBundle } from '../../fleet/update/bundle.ts';
import { readCount, readTimeout, TIMEOUT_OPTION } from '../../fleet/update/options.ts';
import { remotesOf } from '../../fleet/update/remote.ts';
import { type HostResult, rollOut, succeeded } from '../../fleet/update/rollout.ts';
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

function row({ host, result, version = '?', reason, sent }: HostResult): string[] {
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
    wave: { type: 'string', value: 'N', default: '10', help: 'How many hosts go together after that' },
    'skip-unreachable': { type: 'boolean', help: 'Start even if some hosts do not answer' },
    timeout: TIMEOUT_OPTION,
  },
  async run({ operands, options, print }): Promise<void> {
    const results = await rollOut(remotesOf(operands), {
      canaries: readCount('canary', options.canary),
      waveSize: readCount('wave', options.wave),
      timeout: readTimeout(options.timeout),
      skipUnreachable: options['skip-unreachable'] ?? false,
      bundleFor: chooser(options.bundle, options.out),
      keys: readKeyOption(options.key),
    });
    print(results, table(results.map(row)));
    const faults = results.filter((result) => result.reason && !succeeded(result));
    if (faults.length === 0) return;
    const { host, result, reason } = faults.find(({ result }) => result !== 'unreachable') ?? faults[0];
    const stopped = results.some(({ result }) => result === 'not-tried');
    const hint =
      result === 'unreachable'
        ? 'Nothing was changed. --skip-unreachable updates the others.'
        : 'The rollout stopped there. Running it again leaves the updated hosts alone.';
    throw new Failure(`${host} ${result.replace('-', ' ')}: ${reason}.`, stopped ? hint : undefined);
  },
});
