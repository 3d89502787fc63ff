// The files in a project's folder, as the release wrote them.
import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { nettap } from '../../support/cli.ts';
import {
  assertHas,
  copyOfSample,
  resultOf,
  sampleJson,
  samplePath,
  sampleText,
} from '../../support/released/samples.ts';

const cwd = copyOfSample('project');
const PUBLIC_KEY = sampleText('project/keys/update.pub').trim();

test('the board file resolves to the values in its manifest', async () => {
  const { name, os, mode, ports, management, app, watchdog, bypass, update, flash } =
    sampleJson('project/manifest.json').board;
  const expected = { name, os, mode, ports, management, app, watchdog, bypass, update, flash };
  assertHas(await resultOf(['check', 'board.json'], { cwd }), expected);
});

test('the lock file gives every input, and stays as it is', async () => {
  assertHas(await resultOf(['lock'], { cwd }), sampleJson('project/nettap.lock').inputs);
  assert.equal(readFileSync(join(cwd, 'nettap.lock'), 'utf8'), sampleText('project/nettap.lock'));
});

test('verify reads the manifest, and looks for the board that it names', async () => {
  const { stderr } = await nettap(['verify', join(cwd, 'manifest.json')], { cwd: samplePath('cards') });
  assert.match(stderr, /Cannot find the board file of "pop-3"/);
});

test('the bundle is whole, and the private key signs it as it did', async () => {
  await resultOf(['sign', samplePath('update.tar'), '--key', 'keys/update.key', '--out', 'again.tar'], {
    cwd,
  });
  for (const path of [samplePath('update.tar'), join(cwd, 'again.tar')]) {
    assertHas(await resultOf(['inspect', path]), {
      kind: 'bundle',
      signatures: { count: 1 },
      signers: [PUBLIC_KEY],
      manifest: { board: 'box', os: 'linux', version: '2.0.0' },
      payload: { state: 'whole', app: 'netcounter', systemSize: 65_536, trustedKeys: [PUBLIC_KEY] },
    });
  }
});
