/** Cuts the power of a booted appliance at a chosen point of an update, and checks what boots next. */
import assert from 'node:assert/strict';
import { closeSync, openSync, readSync, watch, writeSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { openBundle } from '../../../image/fleet/update/bundle.ts';
import { Remote } from '../../../image/fleet/update/remote.ts';
import { openBlockIo, SECTOR, within } from '../../../overlay/formats/block-io.ts';
import { otherSlot, partitionOf } from '../../../overlay/formats/partitions.ts';
import { loadRecord, RECORDS } from '../../../overlay/formats/store.ts';
import { bootStateSectors, TEARS, tableOfFile } from '../../support/updates.ts';

export const UNIT = { name: 'pop-3', management: { dns: ['192.0.2.53'] } };

/** On a busy host an emulated application can stall for seconds, which would fail a trial. */
export const PATIENT = { heartbeat: '10s' };

/** How many writes to the boot state and the agent's record one update makes, the boot code's included. */
export const STATE_WRITES = { linux: 7, freebsd: 19 };

/** For two emulated boots on a busy host. */
const BOOT_LIMIT_MS = 900_000;

/** Slow enough for the host to see each write, and to kill QEMU before the next. */
const THROTTLE = { device: 'card', bps: 0, bps_rd: 0, bps_wr: 0, iops: 0, iops_rd: 0, iops_wr: 5 };

/** Calls `changed` with the sectors among `offsets` that differ, whenever the file is written. */
function watchSectors(path, offsets, changed) {
  const file = openSync(path, 'r');
  const read = (offset) => {
    const sector = Buffer.alloc(SECTOR);
    readSync(file, sector, 0, SECTOR, offset);
    return sector;
  };
  let known = offsets.map(read);
  const look = () => {
    const now = offsets.map(read);
    const all = offsets.map((offset, at) => ({ offset, before: known[at], after: now[at] }));
    known = now;
    return all.filter(({ before, after }) => !before.equals(after));
  };
  const watcher = watch(path, () => changed(look()));
  return {
    look,
    [Symbol.dispose]() {
      watcher.close();
      closeSync(file);
    },
  };
}

/** The sectors to watch for a cut. */
function watchedFor(cut, table, slot, { manifest }) {
  if (cut.at !== 'slot') {
    const record = partitionOf(table, 'config').start + RECORDS.update.offset;
    return [...bootStateSectors(table), record, record + RECORDS.update.room];
  }
  const { start, size } = partitionOf(table, slot);
  const [from, length] =
    cut.part === 'system'
      ? [start, manifest.system.size]
      : [start + size - manifest.app.size, manifest.app.size];
  return [from + Math.floor((cut.share * length) / SECTOR) * SECTOR];
}

/** Tears the write that set the cut off, unless another followed it before QEMU died. */
function tearLast(path, writes, later, tear, random) {
  if (tear === 'none' || writes.length !== 1 || later.length > 0) return 'none';
  const [{ offset, before, after }] = writes;
  const file = openSync(path, 'r+');
  writeSync(file, TEARS[tear](before, after, random), 0, SECTOR, offset);
  closeSync(file);
  return tear;
}

async function checkStore(machine, unit) {
  await using disk = await openBlockIo(machine.disk);
  const store = within(disk, partitionOf(await tableOfFile(machine.disk), 'config').start);
  const { value, damaged } = await loadRecord(store, 'unit');
  assert.deepEqual([value?.name, value?.management, damaged], [unit.name, unit.management, 0]);
}

/** `unit` is what the card was flashed with. */
export async function settled(machine, unit = UNIT) {
  const status = await machine.untilStatus(
    ({ state, update, data }) => state === 'inline' && update.state === 'idle' && data.state !== 'checking',
    BOOT_LIMIT_MS,
  );
  await checkStore(machine, unit);
  if (unit.name) assert.equal(status.unit, unit.name);
  assert.deepEqual(status.problems, {});
  assert.equal(status.data.state, 'mounted');
  return status;
}

/** Runs `action`, and kills the machine once `due(writes so far)`, or when `action` says so. */
async function killAt(machine, { offsets, due, tear = 'none', random }, action) {
  let [seen, last, killed] = [0, [], undefined];
  const later = [];
  const kill = () => {
    killed ??= machine.kill();
  };
  using watcher = watchSectors(machine.disk, offsets, (writes) => {
    if (killed) later.push(...writes);
    if (killed || writes.length === 0) return;
    [seen, last] = [seen + writes.length, writes];
    if (due(seen)) kill();
  });
  await action(kill).catch((error) => {
    if (!killed) throw machine.failure(error.message);
  });
  await machine.until('the point of the cut', () => killed !== undefined, BOOT_LIMIT_MS);
  await killed;
  return { seen, torn: tearLast(machine.disk, last, [...later, ...watcher.look()], tear, random) };
}

/**
 * Pushes the bundle at `path` to a settled machine, cuts the power, and waits until it is settled again.
 * A cut is one of:
 * - `{ at: 'slot', part, share }`: when that share of the part has been written;
 * - `{ at: 'state', write, tear }`: after that write to the boot state or the agent's record, from 1;
 * - `{ at: 'reboot', delay }`: that many milliseconds after the reset into the new slot.
 *
 * With `again`, a tear, the next boot is cut too: at the first write with which its supervisor recovers.
 * The result lists the `kills`.
 */
export async function cutUpdate(machine, path, keys, cut, random) {
  const before = await settled(machine);
  const bundle = openBundle(path);
  const versions = { [before.slot]: before.version, [otherSlot(before.slot)]: bundle.manifest.version };
  const offsets = watchedFor(cut, await tableOfFile(machine.disk), otherSlot(before.slot), bundle);
  const throttle = () => machine.qmp('block_set_io_throttle', THROTTLE);
  if (cut.at === 'state' || cut.part === 'app') await throttle();

  const due = (seen) => cut.at !== 'reboot' && seen >= (cut.write ?? 1);
  const kills = [
    await killAt(machine, { offsets, due, tear: cut.tear, random }, (kill) => {
      if (cut.at === 'reboot') machine.once('reset', () => sleep(cut.delay).then(kill));
      return new Remote(machine.management).push(bundle, keys);
    }),
  ];
  machine.powerOn();
  if (cut.again) {
    const booted = () => /nettap: boot: \S+ (\S+) in slot (.)/.exec(machine.console.since(machine.bootMark));
    kills.push(await killAt(machine, { offsets, due: booted, tear: cut.again, random }, throttle));
    const [, version, slot] = booted();
    assert.equal(version, versions[slot]);
    await checkStore(machine);
    machine.powerOn();
  }

  const { version, slot, update } = await settled(machine);
  assert.equal(version, versions[slot]);
  if (update.last?.version === bundle.manifest.version)
    assert.equal(update.last.result, slot === before.slot ? 'rolled-back' : 'kept');
  return { ...cut, kills, boots: slot === before.slot ? 'old' : 'new' };
}
