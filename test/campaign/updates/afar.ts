/** Stories of a booted appliance that is run from afar. */
import assert from 'node:assert/strict';
import { closeSync, openSync, writeSync } from 'node:fs';
import { step } from '../../../image/core/progress.ts';
import { SECTOR } from '../../../overlay/formats/block-io.ts';
import { partitionOf } from '../../../overlay/formats/partitions.ts';
import { startChrony, startRsyslog } from '../../support/supervisor/daemons.ts';
import { tableOfFile } from '../../support/updates.ts';
import { eventually } from '../../support/wait.ts';
import { Life } from './life.ts';

/** Where QEMU's user networking shows the host's loopback. */
export const HOST = '10.0.2.2';
const WRONG_ADDRESS = '10.0.2.99/24';
/** The first sector of each base's superblock. */
const SUPERBLOCK = { linux: 1024, freebsd: 65536 };

/** One image and no unit settings: DHCP, NTP and syslog, then secrets, a crash and a lost sector. */
export async function operate(board) {
  using chrony = await startChrony();
  using rsyslog = await startRsyslog();
  const syslog = { server: `${HOST}:${rsyslog.port}`, fingerprint: rsyslog.fingerprint };
  const management = { dhcp: true, ntp: [`${HOST}:${chrony.port}`], syslog };
  const options = { unit: {}, qemuArguments: ['-rtc', 'base=2001-01-01'] };
  await using life = await Life.begin(board, {}, { management }, options);
  const { machine } = life;
  await step('It leases an address, sets its clock and sends its log', async () => {
    const { unit } = await life.runs('1', 'a');
    assert.equal(unit, `${board}-5254006e7403`);
    await machine.untilStatus(
      ({ events }) => Math.abs(Date.parse(events.at(-1).time) - Date.now()) < 600_000,
    );
    await eventually(() => assert.ok(rsyslog.lines().includes(`imtcp notice ${unit} link inline`)));
  });
  await step('Settings are kept, and bad ones undone', () => life.configureTwice());
  await step('A lost superblock is mended, and the crash outlives the power', async () => {
    await machine.kill();
    const { start } = partitionOf(await tableOfFile(machine.disk), 'data');
    const card = openSync(machine.disk, 'r+');
    writeSync(card, Buffer.alloc(SECTOR), 0, SECTOR, start + SUPERBLOCK[machine.board.os]);
    closeSync(card);
    machine.powerOn();
    await life.runs('1', 'a');
    assert.match(await life.logs(), /crash: .*main\.ts:\d+[\s\S]*stdout: the greeting is swordfish/);
  });
}

/** Settings that are good, that crash and that have a wrong address, then a new data partition. */
export async function mishaps(board) {
  await using life = await Life.begin(board);
  const { machine } = life;
  await step('First boot', () => life.runs('1', 'a'));
  await step('Settings are kept, and bad ones undone', () => life.configureTwice());
  await step('A wrong address is undone', async () => {
    const { exitCode, stderr } = await life.command('configure', '--address', WRONG_ADDRESS);
    assert.deepEqual([exitCode, /undone: the operator did not reach it/.test(stderr)], [1, true], stderr);
    await machine.untilPrinted(/has the address 10\.0\.2\.99\/24/);
    assert.equal(machine.resets, 0);
  });
  await step('A reboot with a new data partition', async () => {
    const relayed = life.crossed.relay;
    const { exitCode, stderr } = await life.command('reboot', '--new-data');
    assert.equal(exitCode, 0, stderr);
    assert.ok(life.crossed.relay > relayed, 'the relay carries the frames through the reboot');
    const { counters, data } = await machine.untilStatus(({ inlineFor }) => inlineFor > 1);
    assert.deepEqual([counters.found_mark, data.state], [undefined, 'mounted']);
  });
}

/** An update with a wrong address: refused by the host, and undone by the unit when it is forced. */
export async function lockout(board) {
  await using life = await Life.begin(board);
  const own = life.contents.appliance.board;
  const management = { ...own.management, address: WRONG_ADDRESS };
  const bundle = life.variant('2', {
    board: { ...own, management, watchdog: { ...own.watchdog, bootTimeout: 45_000 } },
  });
  await step('First boot', () => life.runs('1', 'a'));
  await step('The host refuses it', async () => {
    const { exitCode, stderr } = await life.command('update', '--bundle', bundle);
    assert.deepEqual([exitCode, /moves the unit from 10\.0\.2\.15/.test(stderr)], [2, true], stderr);
  });
  await step('Forced, it fails its trial', async () => {
    const { stderr } = await life.command('update', '--bundle', bundle, '--hand-over');
    assert.match(stderr, /rolled back: the operator did not reach it/);
    await life.runs('1', 'a');
  });
}
