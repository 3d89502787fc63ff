// Records every write of an update, the boot code's included, and replays a power cut at each.
import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { test } from 'node:test';
import { openBundle } from '../../../../image/fleet/update/bundle.ts';
import { SECTOR } from '../../../../overlay/formats/block-io.ts';
import { SLOT_BLOCK } from '../../../../overlay/formats/slot.ts';
import { loadRecord, saveRecord } from '../../../../overlay/formats/store.ts';
import { seeded } from '../../../support/random.ts';
import { BOOT_CODE, freebsdByUefi } from '../../../support/update/boot-code.ts';
import { release, Unit } from '../../../support/update/unit.ts';
import { TEARS } from '../../../support/updates.ts';

const SETTINGS = { name: 'pop-3', settings: { secret: 'swordfish' } };
const random = seeded(7);
/** Otherwise each write is cut whole and with one seeded tear, and UEFI has one story. */
const EVERY_TEAR = Boolean(process.env.NETTAP_ALL);
/** Small, since each cut costs a whole update. One block of the new system is fetched and one is copied. */
const system = random.bytes(SLOT_BLOCK);
const OTHER_SYSTEM = Buffer.concat([random.bytes(SLOT_BLOCK), system]);

/** The writes that reach the card before each cut. Those since the last flush may be lost in any mix. */
function* cutsOf(writes, image) {
  for (const [at, write] of writes.entries()) {
    if (write === 'sync') continue;
    const flushed = Math.max(0, writes.lastIndexOf('sync', at));
    const [safe, loose] = [writes.slice(0, flushed), writes.slice(flushed, at)].map((part) =>
      part.filter((entry) => entry !== 'sync'),
    );
    const start = random.below(write.data.length / SECTOR) * SECTOR;
    const sector = write.offset + start;
    const covers = ({ offset, data }) => offset <= sector && sector < offset + data.length;
    const under = [...safe, ...loose].findLast(covers) ?? { offset: 0, data: image };
    const before = under.data.subarray(sector - under.offset).subarray(0, SECTOR);
    const [whole, ...tears] = Object.entries(TEARS);
    for (const [name, tear] of [whole, ...(EVERY_TEAR ? tears : [random.pick(tears)])]) {
      const torn = Buffer.concat([
        write.data.subarray(0, start),
        tear(before, write.data.subarray(start, start + SECTOR), random),
      ]);
      const last = name === 'none' ? write : { offset: write.offset, data: torn };
      yield { name: `write ${at}, tear ${name}`, writes: [...safe, ...loose, last] };
    }
    if (loose.length > 0)
      yield {
        name: `write ${at}, reordered`,
        writes: [...safe, ...loose.filter(() => random.below(2)), write],
      };
  }
}

/** Runs `story` on a unit, then boots the card as each cut would have left it, and updates it once more. */
async function replay(t, unit, story, check) {
  const image = readFileSync(unit.path);
  unit.writes = [];
  await story();
  const recorded = [...unit.writes];
  const next = openBundle(release('9', { os: unit.os, system }));
  const booted = [];
  for (const cut of cutsOf(recorded, image)) {
    unit.restore(image);
    for (const { offset, data } of cut.writes) await unit.card.write(offset, data);
    try {
      await unit.boot();
      booted.push(unit.version);
      await check();
      assert.deepEqual(await loadRecord(unit.store, 'unit'), { value: SETTINGS, damaged: 0 });
      const { version } = unit;
      await unit.boot();
      assert.equal(unit.version, version);
      await unit.install(next);
      assert.deepEqual([unit.version, unit.last.result], ['9', 'kept']);
    } catch (error) {
      throw new Error(`after ${cut.name}`, { cause: error });
    }
  }
  t.diagnostic(`${booted.length} cuts`);
  return [...new Set(booted)].sort();
}

async function configuredUnit(os, bootCode = BOOT_CODE[os]) {
  const unit = Object.assign(new Unit(release('1', { os, system })), { bootCode });
  await saveRecord(unit.store, 'unit', SETTINGS);
  await unit.boot();
  return unit;
}

const SYSTEMS = [
  { name: 'FreeBSD by BIOS', os: 'freebsd' },
  { name: 'FreeBSD by UEFI', os: 'freebsd', bootCode: freebsdByUefi },
  { name: 'Linux', os: 'linux' },
];

for (const { name, os, bootCode } of SYSTEMS) {
  const isBrief = bootCode && !EVERY_TEAR;
  for (const from of isBrief ? ['b'] : ['a', 'b']) {
    test(`${name}: every cut of a good update from slot ${from} boots the old version or the new`, async (t) => {
      using unit = await configuredUnit(os, bootCode);
      if (from === 'b') await unit.install(release('2', { os, system }));
      const old = unit.version;
      const bundle = release('3', { os, system: OTHER_SYSTEM });
      const truthful = () => {
        if (unit.last?.version === '3')
          assert.equal(unit.last.result, unit.version === '3' ? 'kept' : 'rolled-back');
      };
      assert.deepEqual(await replay(t, unit, () => unit.install(bundle), truthful), [old, '3']);
    });
  }

  if (isBrief) continue;

  for (const code of ['crashes', 'no kernel']) {
    test(`${name}: no cut leaves a unit on an update that is bad (${code})`, async (t) => {
      using unit = await configuredUnit(os, bootCode);
      await unit.install(release('2', { os, system }));
      const bundle = release('3', { os, code, system: OTHER_SYSTEM });
      const onOld = () => assert.equal(unit.slot, 'b');
      assert.deepEqual(await replay(t, unit, () => unit.install(bundle), onOld), ['2']);
    });
  }

  test(`${name}: every cut of a rollback boots one of the two versions`, async (t) => {
    using unit = await configuredUnit(os, bootCode);
    await unit.install(release('2', { os, system }));
    const rollBack = () => unit.agent.rollBack().then(() => unit.boot('planned'));
    const offered = async () => {
      const other = unit.version === '1' ? '2' : '1';
      assert.equal(unit.agent.other, other);
      if (other === '1') await rollBack();
      assert.equal(unit.version, '1');
    };
    assert.deepEqual(await replay(t, unit, rollBack, offered), ['1', '2']);
  });
}

test('the replay catches a switch that changes both tables at once', async (t) => {
  using unit = await configuredUnit('freebsd');
  const careless = async () => {
    await unit.install(release('2', { os: 'freebsd', system }));
    unit.writes = unit.writes.toSorted(
      (a, b) => Number(b.offset === 3 * SECTOR) - Number(a.offset === 3 * SECTOR),
    );
  };
  await assert.rejects(
    replay(t, unit, careless, () => {}),
    ({ cause }) => /no valid partition table/.test(cause.message),
  );
});
