// Cards, a bundle and a channel of the release, under today's update agent and command line.
import assert from 'node:assert/strict';
import { createPrivateKey, sign } from 'node:crypto';
import { once } from 'node:events';
import { readFileSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { test } from 'node:test';
import { gunzipSync } from 'node:zlib';
import { loadRecord } from '../../../overlay/formats/store.ts';
import { assertHas, resultOf, samplePath, sampleText } from '../../support/released/samples.ts';
import { release, Unit } from '../../support/update/unit.ts';

const KEY_FILE = samplePath('project/keys/update.key');
const PUBLIC_KEY = sampleText('project/keys/update.pub').trim();
const PARTITIONS = ['boot', 'efi', 'a', 'b', 'config', 'data'];
const MIB = 2 ** 20;

/** A unit with a sample card in it, after one boot. */
async function unitWith(os, card) {
  const unit = await Unit.start(release('0', { os }));
  writeFileSync(unit.path, gunzipSync(readFileSync(samplePath(`cards/${os}-${card}.img.gz`))));
  await unit.boot('planned');
  return unit;
}

const statusOf = async (unit) => (await fetch(`http://${unit.host}/status`)).json();

for (const os of ['freebsd', 'linux']) {
  test(`${os}: the tables, slots, boot state and records of a used card`, async () => {
    using unit = await unitWith(os, 'used');
    assertHas(await resultOf(['inspect', unit.path]), {
      layout: PARTITIONS.map((role, at) => ({ name: `nettap-${role}`, start: (at + 1) * MIB, size: MIB })),
      boots: 'b',
      slots: { b: { state: 'whole', os, version: '1.1.0', files: [{ path: '/sbin/init', size: 1234 }] } },
      unit: { name: 'pop-3', management: { address: '192.0.2.10/24', gateway: '192.0.2.1' } },
      dataBlank: false,
    });
    const reason = 'the application exited with status 1';
    assertHas(await statusOf(unit), {
      version: '1.1.0',
      slot: 'b',
      update: { state: 'idle', last: { version: '1.2.0', result: 'rolled-back', reason } },
    });
    assertHas((await loadRecord(unit.store, 'unit')).value, {
      management: { dns: ['192.0.2.53'] },
      settings: { radius: { secret: 'sécret of pop-3' } },
    });
    assertHas((await loadRecord(unit.store, 'events')).value, {
      boots: 2,
      events: [1, 2].map((boot) => ({ boot, kind: 'boot', message: `boot number ${boot}` })),
    });
  });

  test(`${os}: an update that the release installed is kept, and its request rolls it back`, async () => {
    using unit = await unitWith(os, 'trial');
    const { update, ...status } = await statusOf(unit);
    assertHas(status, { version: '1.1.0', slot: 'b' });
    assertHas(update, { other: '1.0.0', last: { version: '1.1.0', kind: 'update', result: 'kept' } });

    const signed = Buffer.from(`Nettap1\n/rollback\n${update.nonce}\n-\n`);
    const signature = sign(null, signed, createPrivateKey(readFileSync(KEY_FILE))).toString('base64');
    const headers = { authorization: `Nettap1 ${update.nonce} - ${signature}` };
    const response = await fetch(`http://${unit.host}/rollback`, { method: 'POST', headers });
    assert.equal(response.status, 200);
    await unit.until('idle', '1.0.0');
  });
}

test('a used card takes the bundle', async () => {
  using unit = await unitWith('linux', 'used');
  const results = await resultOf([
    'update',
    unit.host,
    '--bundle',
    samplePath('update.tar'),
    '--key',
    KEY_FILE,
  ]);
  assertHas(results, [{ result: 'updated', version: '2.0.0' }]);
  assert.equal(unit.slot, 'a');
});

test('a unit follows the channel', async () => {
  await using server = createServer(({ url }, response) => {
    response.setHeader('connection', 'close').end(readFileSync(samplePath(`channel${url}`)));
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const update = { keys: [PUBLIC_KEY], channel: `http://127.0.0.1:${server.address().port}`, poll: 100 };
  using unit = await Unit.start(release('1', { update }));
  await unit.until('idle', '2.0.0');
});
