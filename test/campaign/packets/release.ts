/** C clients of the release, compiled with its own header, against today's module. */
import assert from 'node:assert/strict';
import { copyFileSync } from 'node:fs';
import { basename, join } from 'node:path';
import { after, before, test } from 'node:test';
import bridgeCheck from '../../../image/lab/run/checks/bridge.ts';
import { temporaryDirectory } from '../../support/cli.ts';
import { traffic } from '../../support/kmod/suite.ts';
import { bootLab } from '../../support/lab/lab.ts';
import { releaseFiles } from '../../support/release.ts';

const HEADERS = ['kmod/nettap.h', 'test/support/lab/client.h', 'test/e2e/kmod/probe.h'];
const PROBE = ['probe', 'calls', 'abuse'].map((name) => `test/e2e/kmod/${name}.c`);
const BRIDGE = ['test/bench/packets/freebsd/nettap.c'];

export function releaseTests(fields) {
  let lab, probe, bridge;
  before(async () => {
    const [release, folder] = [await releaseFiles(), temporaryDirectory()];
    // The compiler looks beside a source first, so it never reaches today's headers.
    const beside = (file) => join(folder, basename(file));
    for (const file of [...HEADERS, ...PROBE, ...BRIDGE]) copyFileSync(join(release, file), beside(file));
    lab = await bootLab({ drivers: ['if_epair'], ...fields });
    probe = await lab.install('probe', ...PROBE.map(beside));
    bridge = await lab.install('bridge', ...BRIDGE.map(beside));
  });
  after(() => lab?.close());

  const passes = async (check) => assert.match(await lab.run(probe, check), /passed/);

  for (const check of ['calls', 'faults', 'frames', 'settings', 'removal'])
    test(`its probe passes "${check}"`, () => passes(check));

  for (const check of ['kills', 'scribbles']) {
    test(`its probe passes "${check}" under traffic`, async () => {
      using _ = traffic(lab.machine.cables);
      await passes(check);
    });
  }

  test('its C bridge carries frames of every length', async () => {
    await lab.start([bridge, ...Object.values(lab.cabled)]).until(/ready/);
    await bridgeCheck.run(lab.machine);
  });
}
