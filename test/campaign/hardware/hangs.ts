/** Hangs where init cannot act. Only the chipset's watchdog can end them. */
import assert from 'node:assert/strict';
import { once } from 'node:events';
import { copyFileSync, mkdirSync, readFileSync } from 'node:fs';
import { connect } from 'node:net';
import { join } from 'node:path';
import { cachedSets } from '../../../image/build/2-inputs/freebsd-sets.ts';
import { compileC } from '../../../image/build/3-compile/c.ts';
import { BASES } from '../../../image/build/5-system/bases.ts';
import { symbolsOf } from '../../../image/build/support/elf/elf.ts';
import { readContent } from '../../../image/build/support/tree/content.ts';
import { Machine } from '../../../image/lab/run/machine.ts';
import { openBlockIo } from '../../../overlay/formats/block-io.ts';
import { partitionOf } from '../../../overlay/formats/partitions.ts';
import { BOOT_SWITCHES } from '../../../overlay/update/agent.ts';
import { buildImage } from '../../support/boards.ts';
import { temporaryDirectory } from '../../support/cli.ts';
import { tableOfFile } from '../../support/updates.ts';

/** Just under one of FreeBSD's powers of two, of which the chipset counts two. */
const watchdog = { bootTimeout: '63s', heartbeat: '10s' };
const RESET_LIMIT_MS = 300_000;
/** The kernel's own timer must not be what resets FreeBSD. */
const NO_RESET_ON_PANIC = { 'qemu-freebsd': { 'kern.panic_reboot_wait_time': -1 }, 'qemu-linux': {} };
/** A function that runs after the watchdog's driver would have been shut down. */
const LATE_IN_SHUTDOWN = { 'qemu-freebsd': 'acpi_shutdown_final', 'qemu-linux': 'device_shutdown' };

async function secondsToReset(machine) {
  const [resets, start] = [machine.resets, performance.now()];
  await machine.until('the watchdog reset the board', () => machine.resets > resets, RESET_LIMIT_MS);
  return Math.round((performance.now() - start) / 1000);
}

export async function hangBeforeInit(name) {
  const good = await buildImage({ extends: name, watchdog: { heartbeat: '10s' } });
  const { os } = good.board;
  const overlay = temporaryDirectory();
  const sources = ['test/campaign/hardware/stuck-init.c'];
  mkdirSync(join(overlay, 'sbin'));
  copyFileSync(
    (await compileC({ name: 'init', target: os, kind: 'program', sources })).path,
    join(overlay, 'sbin/init'),
  );
  const fields = { extends: name, watchdog, overlays: [overlay], tunables: NO_RESET_ON_PANIC[name] };
  const stuck = await buildImage(fields);

  // As an update leaves the card: the new version in slot B, to be tried once.
  const table = await tableOfFile(good.disk);
  const { start, size } = partitionOf(table, 'a');
  await using card = await openBlockIo(good.disk, 'r+');
  await card.write(partitionOf(table, 'b').start, readFileSync(stuck.disk).subarray(start, start + size));
  await BOOT_SWITCHES[os].write({ ...card, size: table.diskSize }, { kept: 'a', trial: 'b' });

  await using machine = await Machine.start(good);
  const seconds = await secondsToReset(machine);
  assert.doesNotMatch(machine.console.since(0), /nettap: (bypass|this slot|slot)/);
  const { slot } = await machine.untilStatus(({ state }) => state === 'inline');
  assert.equal(slot, 'a');
  return `reset ${seconds} s after power-on, and fell back to slot a`;
}

/** Writes x86's `jmp .` at an address, in the remote protocol of GDB. */
async function plantLoop(socket, address) {
  const stub = connect(socket).setEncoding('latin1');
  // QEMU stops the guest for a new connection, and says so.
  await once(stub, 'data');
  for (const command of [`M${address},2:ebfe`, 'D']) {
    const sum = Buffer.from(command).reduce((total, byte) => (total + byte) % 256);
    stub.write(`+$${command}#${sum.toString(16).padStart(2, '0')}`);
    for (let answer = ''; !answer.includes('$OK'); ) answer += (await once(stub, 'data'))[0];
  }
  stub.destroy();
}

/** Linux moves its kernel at each boot, so there the application must say. */
async function freebsdAddress(symbol) {
  const { system } = await BASES.freebsd.open(cachedSets());
  const symbols = symbolsOf(readContent(system.require('/boot/kernel/kernel').content));
  return symbols.find(({ name }) => name === symbol).value.toString(16);
}

export async function hangInShutdown(name) {
  const app = { name: join(import.meta.dirname, 'rebooter'), settings: { symbol: LATE_IN_SHUTDOWN[name] } };
  const image = await buildImage({ extends: name, watchdog, app });
  const socket = join(temporaryDirectory(), 'gdb');
  const qemuArguments = [
    '-chardev',
    `socket,id=gdb,path=${socket},server=on,wait=off`,
    '-gdb',
    'chardev:gdb',
  ];
  await using machine = await Machine.start({ ...image, qemuArguments });
  const [, printed] = await machine.untilPrinted(/address (\w+);/);
  await plantLoop(
    socket,
    image.board.os === 'linux' ? printed : await freebsdAddress(LATE_IN_SHUTDOWN[name]),
  );
  await machine.until('the reboot began', () => {
    machine.cables.inside.send(Buffer.alloc(60));
    return /rebooting \(planned\)/.test(machine.console.since(0));
  });
  const seconds = await secondsToReset(machine);
  assert.ok(seconds > 60, `the reboot took only ${seconds} s, so it did not hang`);
  return `reset ${seconds} s after the reboot began`;
}
