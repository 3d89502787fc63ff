// `npm run campaign -- packets [WORD…]`: the module's tests, the API suite and drills on FreeBSD, on each adapter
// and path. Words, which the usage lists, keep only the runs that have them all.
import assert from 'node:assert/strict';
import { after, before, describe, test } from 'node:test';
import { apiSuite } from '../../support/api/suite.ts';
import { skipWithoutSets, writeBoard } from '../../support/boards.ts';
import { drill } from '../../support/drills.ts';
import { abuseTests, bootProbeLab, restartTest, trafficTests } from '../../support/kmod/suite.ts';
import { INTEL_LAB } from '../../support/lab/lab.ts';

import { queueTests, skipOnOldQemu } from './queues.ts';
import { releaseTests } from './release.ts';

const INTEL_BOARD = {
  interfaces: ['em0', 'em1', 'em2'],
  ports: { inside: 'em0', outside: 'em1', management: 'em2' },
  qemu: { nic: 'e1000' },
};

const tunables = (path) => ({ tunables: { 'hw.nettap.native': path === 'native' ? '1' : '0' } });

const SUITES = {
  module(intel, path) {
    let lab;
    before(async () => {
      lab = await bootProbeLab({ cores: 2, ...(intel && INTEL_LAB), ...tunables(path) });
    });
    after(() => lab?.close());
    trafficTests(() => lab, { path, intel });
    if (intel) restartTest(() => lab, { path });
    abuseTests(() => lab, { path });
  },
  api(intel, path) {
    const fields = { ...(intel && INTEL_BOARD), ...tunables(path) };
    apiSuite({ board: 'qemu-freebsd', mtu: 9000, instances: 2, fields });
  },
  drill(intel, path) {
    test('the link survives a crash and a hang', async () => {
      const board = writeBoard({ extends: 'qemu-freebsd', ...(intel && INTEL_BOARD), ...tunables(path) });
      const report = await drill(board, 'crash', 'hang');
      assert.equal(report.exitCode, 0, JSON.stringify(report.outcomes));
    });
  },
  release: (_, path) => releaseTests(tunables(path)),
  queues: (_, path) => queueTests(tunables(path), path),
};

/** The release's probe names virtio's ports, and only an Intel adapter has several queues on a socket. */
const ADAPTERS = { release: ['virtio'], queues: ['intel'] };

const words = process.argv.slice(2);
const runs = Object.keys(SUITES)
  .flatMap((suite) =>
    (ADAPTERS[suite] ?? ['virtio', 'intel']).flatMap((nic) =>
      ['native', 'mbuf'].map((path) => [suite, nic, path]),
    ),
  )
  .filter((run) => words.every((word) => run.includes(word)));
if (runs.length === 0) {
  console.error(
    'Usage: npm run campaign -- packets [module|api|drill|release|queues] [virtio|intel] [native|mbuf]',
  );
  process.exit(2);
}
for (const [suite, nic, path] of runs)
  describe(
    `${suite} ${nic} ${path}`,
    { skip: skipWithoutSets() || (suite === 'queues' && skipOnOldQemu()) },
    () => SUITES[suite](nic === 'intel', path),
  );
