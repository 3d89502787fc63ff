// The agent's decisions, with bundles handed to it directly so that no check on the host comes first.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { openBundle, readBlock } from '../../../../image/fleet/update/bundle.ts';
import { signBundle } from '../../../../image/fleet/update/sign.ts';
import { SECTOR } from '../../../../overlay/formats/block-io.ts';
import { partitionOf } from '../../../../overlay/formats/partitions.ts';
import { SLOT_BLOCK } from '../../../../overlay/formats/slot.ts';
import { RECORDS } from '../../../../overlay/formats/store.ts';
import { BOOT_SWITCHES } from '../../../../overlay/update/agent.ts';
import { seeded } from '../../../support/random.ts';
import { BASES, KEY, release, SLOT_SIZE, SYSTEM, Unit } from '../../../support/update/unit.ts';
import { bootStateOf, makeKey } from '../../../support/updates.ts';
import { eventually } from '../../../support/wait.ts';

const random = seeded(2);
const NEW_SYSTEM = random.bytes(SYSTEM.length);

/** Offers a bundle, with `change` applied to its blocks. Resolves to the numbers of those that were fetched. */
async function offer(unit, path, change = (data) => data) {
  const bundle = openBundle(path);
  const fetched = [];
  async function* fetch(blocks) {
    for (const block of blocks) {
      fetched.push(block.number);
      yield change(readBlock(bundle, block), block);
    }
  }
  await unit.agent.install(bundle.head, { fetch });
  return fetched;
}

async function allowDowngrade(path, from) {
  await signBundle(openBundle(path), [KEY.key], path, from);
  return path;
}

for (const os of BASES) {
  test(`${os}: a good update is kept, and each bad one is tried once and explained`, async () => {
    using unit = await Unit.start(release('1', { os }));
    await unit.install(release('2', { os }));
    assert.deepEqual([unit.version, unit.slot, unit.last.result], ['2', 'b', 'kept']);
    const faults = {
      'no kernel': /did not start.*last reset: panic/,
      crashes: /^the application exited with status 1$/,
      stalls: /not steadily healthy within/,
    };
    for (const [code, reason] of Object.entries(faults)) {
      const boots = unit.boots;
      await unit.install(release('3', { os, code, bootTimeout: 1 }));
      assert.deepEqual([unit.version, unit.last.result, unit.boots - boots], ['2', 'rolled-back', 2]);
      assert.match(unit.last.reason, reason);
    }
    await unit.install(release('4', { os }));
    await unit.boot();
    assert.deepEqual([unit.version, unit.slot, unit.agent.other], ['4', 'a', '2']);
  });

  test(`${os}: a boot with no update under way writes nothing`, async () => {
    using unit = await Unit.start(release('1', { os }));
    assert.deepEqual(unit.writes, []);
    await unit.install(release('2', { os }));
    unit.writes = [];
    await unit.boot();
    assert.deepEqual(unit.writes, []);
  });

  test(`${os}: a slot is kept only after the whole trial, and a reset within it goes back`, async () => {
    using unit = await Unit.start(release('1', { os }));
    const health = { healthyFor: 59_999, failures: 0 };
    let looks = 0;
    Object.defineProperty(unit, 'health', { get: () => ++looks && health });
    unit.install(release('2', { os, update: { trial: 60_000 } }));
    await unit.until('trial', '2');
    await eventually(() => assert.ok(looks > 2));
    assert.deepEqual(await BOOT_SWITCHES[os].read(unit.card), { kept: 'a', trial: undefined });
    await assert.rejects(unit.install(release('3', { os })), /still on trial/);
    await unit.boot('watchdog');
    assert.deepEqual([unit.version, unit.last.reason], ['1', 'its trial ended in a reset (watchdog)']);
  });

  test(`${os}: a trial whose record is lost is still kept when healthy`, async () => {
    using unit = await Unit.start(release('1', { os }));
    await offer(unit, release('2', { os }));
    await unit.store.write(RECORDS.update.offset, random.bytes(2 * RECORDS.update.room));
    await unit.boot();
    await unit.boot();
    assert.equal(unit.version, '2');
  });
}

test('what is unsigned, altered, foreign, old or too large is refused before the first write', async () => {
  using unit = await Unit.start(release('2'));
  const altered = (member) => {
    const { head } = openBundle(release('3'));
    head[member][40] ^= 1;
    return head;
  };
  const headOf = (...args) => openBundle(release(...args)).head;
  const cases = [
    [headOf('3', { signers: [] }), /not signed; nettap sign/],
    [headOf('3', { signers: [makeKey()] }), /not signed by a key that this appliance trusts/],
    [altered('manifest'), /manifest was altered/],
    [altered('signatures'), /manifest was altered/],
    [altered('index'), /index does not match/],
    [headOf('3', { name: 'other' }), /is for other \(linux\), and this is box/],
    [headOf('3', { os: 'freebsd' }), /is for box \(freebsd\)/],
    [headOf('1.9'), /1\.9 is older than the running 2.*--downgrade-from 2/],
    [headOf('2-rc.1'), /older/],
    [headOf('2', { system: NEW_SYSTEM }), /another build, but no newer/],
    [headOf('3', { system: Buffer.alloc(SLOT_SIZE) }), /takes 10\d+ bytes, and a slot holds 1048576/],
  ];
  for (const [head, message] of cases) await assert.rejects(unit.agent.install(head, {}), message);
  assert.deepEqual(unit.writes, []);
  await unit.install(release('3', { system: Buffer.alloc(SLOT_SIZE - SLOT_BLOCK) }));
  assert.equal(unit.version, '3');
});

test('an image with no key accepts nothing', async () => {
  using unit = await Unit.start(release('1', { update: { keys: [] } }));
  await assert.rejects(unit.install(release('2')), /trusts no key/);
});

test('the bundle that runs already changes nothing', async () => {
  const bundle = release('1');
  using unit = await Unit.start(bundle);
  await unit.install(bundle);
  assert.deepEqual(unit.writes, []);
});

test('a downgrade needs a signed say-so that covers the running version', async () => {
  using unit = await Unit.start(release('3'));
  await assert.rejects(unit.install(await allowDowngrade(release('1'), '2.9')), /older/);
  await unit.install(await allowDowngrade(release('1'), '3'));
  assert.equal(unit.version, '1');
});

test('an update rotates the keys', async () => {
  const next = makeKey();
  using unit = await Unit.start(release('1'));
  await unit.install(release('2', { update: { keys: [next.text] }, signers: [next, KEY] }));
  await assert.rejects(unit.install(release('3')), /not signed by a key/);
  await unit.install(release('3', { update: { keys: [next.text] }, signers: [next] }));
  assert.equal(unit.version, '3');
});

test('a wrong first, middle or last block is refused, with the boot state unchanged', async () => {
  for (const number of [0, 3, 6]) {
    using unit = await Unit.start(release('1'));
    const before = await bootStateOf(unit.path);
    const damage = (data, block) => (block.number === number ? data.fill(data[9] ^ 1, 9, 10) : data);
    await assert.rejects(offer(unit, release('2', { system: NEW_SYSTEM }), damage), {
      message: `block ${number} does not match the signed index`,
    });
    assert.equal(await bootStateOf(unit.path), before);
    await assert.rejects(unit.agent.rollBack(), /holds no whole version/);
  }
});

test('a card that takes a write and stores something else is caught by reading back', async () => {
  for (const place of [0, 3 * SLOT_BLOCK, SLOT_SIZE - 2 * SECTOR]) {
    using unit = await Unit.start(release('1'));
    const before = await bootStateOf(unit.path);
    const faulty = partitionOf(unit.table, 'b').start + place;
    unit.stores = (offset, data) => (offset === faulty ? Buffer.from(data).fill(0, 0, 8) : data);
    await assert.rejects(unit.install(release('2')), /does not read back/);
    assert.equal(await bootStateOf(unit.path), before);
    await unit.boot();
    assert.deepEqual([unit.version, unit.agent.other], ['1', undefined]);
  }
});

test('blocks go straight to the idle slot: each is written before the next is asked for', async () => {
  using unit = await Unit.start(release('1'));
  const { start, size } = partitionOf(unit.table, 'b');
  const inSlot = () => unit.writes.filter(({ offset }) => offset >= start && offset < start + size).length;
  await offer(unit, release('2', { system: NEW_SYSTEM }), (data, { number }) => {
    assert.equal(inSlot(), 1 + number);
    return data;
  });
  const elsewhere = unit.writes.filter((write) => write !== 'sync').length - inSlot();
  assert.equal(elsewhere, 2, 'only the record and the trial block');
});

test('only blocks that the card lacks are fetched, wherever it has them', async () => {
  const fresh = random.bytes(SLOT_BLOCK);
  const cases = [
    [SYSTEM, [6]],
    [Buffer.concat([fresh, SYSTEM]), [0, 7]],
    [Buffer.concat([fresh, fresh, SYSTEM.subarray(SLOT_BLOCK), fresh]), [0, 8]],
  ];
  for (const [system, wanted] of cases) {
    using unit = await Unit.start(release('1'));
    assert.deepEqual(await offer(unit, release('2', { system })), wanted);
    await unit.boot();
    assert.equal(unit.version, '2');
  }
});

test('a block that has rotted in the running slot is fetched, not copied', async () => {
  using unit = await Unit.start(release('1'));
  await unit.card.write(partitionOf(unit.table, 'a').start + 2 * SLOT_BLOCK, random.bytes(SECTOR));
  assert.deepEqual(await offer(unit, release('2')), [2, 6]);
});

test('a rollback tries the other slot, unless that is empty, damaged or has failed', async () => {
  using unit = await Unit.start(release('1'));
  await assert.rejects(unit.agent.rollBack(), /slot b holds no whole version/);
  await unit.install(release('2', { code: 'crashes' }));
  await assert.rejects(unit.agent.rollBack(), /holds 2, which was rolled back: the application exited/);
  await unit.install(release('3'));
  await unit.card.write(partitionOf(unit.table, 'a').start + SLOT_BLOCK, random.bytes(SECTOR));
  await assert.rejects(unit.agent.rollBack(), /slot a holds no whole version/);
});
