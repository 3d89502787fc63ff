// Per-unit settings.
import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { test } from 'node:test';
import { loadApplication } from '../../../../../image/build/1-board/application.ts';
import { loadBoard } from '../../../../../image/build/1-board/load.ts';
import { BadInput } from '../../../../../image/core/errors.ts';
import { hashFile } from '../../../../../image/core/hash.ts';
import { flash } from '../../../../../image/fleet/flash/flash.ts';
import { readCheckedUnit, readUnit } from '../../../../../image/fleet/flash/unit.ts';
import { partitionOf } from '../../../../../overlay/formats/partitions.ts';
import { RECORDS } from '../../../../../overlay/formats/store.ts';
import { cardFile, fileOf, overwrite, storedRecord, tinyImage } from '../../../../support/cards.ts';
import { nettap } from '../../../../support/cli.ts';
import { seeded } from '../../../../support/random.ts';

const SECRET = 'Zx9 "é$(w)\\ 密';
const image = tinyImage({
  settingsSchema: {
    type: 'object',
    additionalProperties: false,
    required: ['token'],
    properties: {
      token: { type: 'string', minLength: 8, writeOnly: true },
      period: { type: 'string', format: 'duration' },
    },
  },
});
const UNIT = {
  name: 'pop-3',
  management: { address: '198.51.100.3/24', gateway: '198.51.100.1', dns: ['198.51.100.53'] },
  settings: { token: SECRET, period: '5m' },
};
const TEXT = `// The third site\n${JSON.stringify(UNIT, null, 2)}\n`;

function unitFile(content) {
  const isText = typeof content === 'string' || Buffer.isBuffer(content);
  return fileOf(isText ? content : JSON.stringify(content), 'unit.json');
}

test('settings and secrets reach the card twice, and neither the image nor the output', async () => {
  const [card, before] = [cardFile(image.size), await hashFile(image.path)];
  const flags = ['--unit', unitFile(TEXT), '--name', 'pop-4', '--address', '198.51.100.4/24'];
  const { exitCode, all } = await nettap(['flash', image.path, card, '--yes', '--json', ...flags], {
    all: true,
  });
  assert.equal(exitCode, 0, all);
  assert.doesNotMatch(all, /Zx9/);
  assert.equal(await hashFile(image.path), before);
  const value = { ...UNIT, name: 'pop-4', management: { ...UNIT.management, address: '198.51.100.4/24' } };
  assert.deepEqual(await storedRecord(card, image.table, 'unit'), { value, damaged: 0 });
  await overwrite(card, partitionOf(image.table, 'config').start + RECORDS.unit.offset + 30, Buffer.of(0));
  assert.deepEqual(await storedRecord(card, image.table, 'unit'), { value, damaged: 1 });
});

test('a file that was flashed serves as an image, with its settings under the new ones', async () => {
  const [first, second] = [cardFile(image.size), cardFile(image.size)];
  await flash(image.path, first, { unit: unitFile(UNIT) });
  await flash(first, second, { name: 'pop-5' });
  assert.deepEqual((await storedRecord(second, image.table, 'unit')).value, { ...UNIT, name: 'pop-5' });
});

test("an application's missing secret is refused before the first write", async () => {
  const card = cardFile(image.size);
  await assert.rejects(flash(image.path, card), /token is missing/);
  assert.ok(readFileSync(card).equals(Buffer.alloc(image.size)));
});

test('wrong settings are refused with their place, and a secret is never shown', () => {
  const cases = [
    [{ ...UNIT, nmae: 'x' }, /unit\.json:1:\d+: unknown field "nmae".*"name"/],
    [{ ...UNIT, name: 'pop 3' }, /name must be/],
    [{ ...UNIT, management: { address: '198.51.100.3' } }, /address with a prefix length/],
    [{ ...UNIT, management: { address: '198.51.100.3/24' } }, /image's gateway 192\.0\.2\.1 is no neighbour/],
    [{ settings: { token: 'Zx9' } }, /token must not have fewer than 8/],
    [{ settings: { token: SECRET, period: 5 } }, /period must be a time with a unit/],
    [{ settings: 'Zx9' }, /settings must be an object/],
    [{ settings: { token: SECRET.repeat(20_000) } }, /too large/],
    ['{"settings": {"token": "Zx9" "period": "5m"}}', /unit\.json:1:30: a comma is missing/],
    ['"Zx9"', /must be an object/],
    ['[]', /must be an object/],
  ];
  for (const [content, message] of cases) {
    assert.throws(
      () => readUnit({ unit: unitFile(content) }, image.appliance),
      (error) => {
        assert.match(error.message, message);
        assert.doesNotMatch(error.message, /Zx9/);
        return error instanceof BadInput;
      },
    );
  }
});

test('a unit file is read however an editor saved it', () => {
  const windows = `\uFEFF${TEXT.replaceAll('\n', '\r\n')}`;
  for (const content of [windows, Buffer.from(windows, 'utf16le'), Buffer.from(TEXT, 'utf16le').swap16()])
    assert.deepEqual(readUnit({ unit: unitFile(content) }, image.appliance), UNIT);
});

test('a damaged unit file is read or refused, and nothing else', () => {
  const random = seeded(6);
  let refused = 0;
  for (let round = 0; round < 150; round++) {
    try {
      readUnit({ unit: unitFile(random.damage(Buffer.from(TEXT))) }, image.appliance);
    } catch (error) {
      assert.ok(error instanceof BadInput, error.stack);
      refused++;
    }
  }
  assert.ok(refused > 75);
});

test("a shipped application's own validator sees the unit's settings", async () => {
  const { settingsSchema } = loadApplication('netcounter');
  const { board } = await loadBoard('qemu-linux', { app: 'netcounter' });
  const unit = unitFile({ settings: { users: { '10.0.0.1': 'ann', '10.0.0.1/32': 'bob' } } });
  readUnit({ unit }, { board, settingsSchema });
  await assert.rejects(readCheckedUnit({ unit }, { board, settingsSchema }), /^Error: settings\.users/);
});

test('a card that trusts keys and has no address is refused, unless it is handed over', async () => {
  const card = cardFile(image.size);
  const board = { ...image.appliance.board, update: { keys: ['ed25519:x'] } };
  const { path } = tinyImage({ board });
  const unit = unitFile({ management: { address: null } });
  await assert.rejects(flash(path, card, { unit }), /no management address, so nothing can reach it/);
  assert.ok(readFileSync(card).equals(Buffer.alloc(image.size)));
  await flash(path, card, { unit, handOver: true });
});
