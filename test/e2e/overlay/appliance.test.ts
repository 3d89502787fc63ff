// Two boots of each base, on a board that fails closed and whose watchdog hardware is missing: first on
// a new card, then on that card after damage. run.test.ts and drill.test.ts boot the shipped boards.
import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { after, before, describe, test } from 'node:test';
import { execa } from 'execa';
import { Machine } from '../../../image/lab/run/machine.ts';
import { partitionOf } from '../../../overlay/formats/partitions.ts';
import { RECORDS } from '../../../overlay/formats/store.ts';
import { joinCable } from '../../support/appliance.ts';
import { buildImage, skipSecondBase } from '../../support/boards.ts';
import { temporaryDirectory } from '../../support/cli.ts';
import { ABSENT_WATCHDOGS } from '../../support/drills.ts';
import { numbered } from '../../support/frames.ts';
import { Namespace, skipWithoutRoot } from '../../support/namespace.ts';
import { copyOut, errand, knock, scribble } from '../../support/supervisor/booted.ts';
import { eventually } from '../../support/wait.ts';

const CLEAN = /Phase 5.*\n\d+ files, \d+ used, \d+ free .*\n+(\*+ FILE SYSTEM IS CLEAN \*+\n)?$/;

async function assertBridges({ cables: { inside, outside } }) {
  const frame = numbered(1, 1000);
  const arrival = outside.next((got) => got.equals(frame), 60_000);
  inside.send(frame);
  assert.ok(await arrival, 'a frame crosses the appliance');
}

async function assertUfsClean(machine, device) {
  const { status, output } = await errand(machine, 'run', '/sbin/fsck_ffs', '-n', '-f', device);
  assert.equal(status, 0, output);
  assert.match(output, CLEAN);
  assert.doesNotMatch(output, /\? no/, 'it found nothing to repair');
}

for (const [name, driver] of Object.entries(ABSENT_WATCHDOGS)) {
  const onFreebsd = name === 'qemu-freebsd';

  describe(name, { skip: skipSecondBase(name) }, () => {
    const dataCopy = join(temporaryDirectory(), 'data.img');
    let image;
    let machine;
    let stopKnocking;

    before(async () => {
      image = await buildImage({
        extends: name,
        app: { name: join(import.meta.dirname, '../../support/supervisor/probe') },
        // Generous, since a busy host must not pass for a hung application.
        watchdog: { driver, heartbeat: '30s', timeout: '2m', bootTimeout: '5m' },
        bypass: { onFailure: 'block' },
      });
      machine = await Machine.start({ ...image, inPlace: true, unit: { name: 'unit-7' } });
      stopKnocking = knock(machine);
      await machine.untilInline();
    });
    after(() => machine?.close());

    test('a missing hardware watchdog is announced, and the software one stands in', async () => {
      assert.match(machine.console.text, new RegExp(`\\*\\*\\* WARNING \\*\\*\\* .*watchdog ${driver}`));
      const { watchdog, problems } = await machine.status();
      assert.equal(watchdog, 'software');
      assert.deepEqual(Object.keys(problems), ['watchdog']);
    });

    test('the tapped ports never answer for the management address, with or without the application', async () => {
      await errand(machine, 'exit');
      await machine.untilStatus(({ state, failures }) => failures === 1 && state === 'inline');
      const { bridged, others } = stopKnocking();
      assert.ok(bridged > 0, 'the questions reached the appliance');
      assert.deepEqual(others, []);
    });

    test("Prometheus's own parser reads the metrics from the management port", async () => {
      const input = await (await machine.fetch('/metrics')).text();
      const reader = join(import.meta.dirname, '../../support/supervisor/read-metrics.py');
      const samples = JSON.parse((await execa('/usr/bin/python3', [reader], { input })).stdout);
      const find = (metric, labels = {}) =>
        samples.find(
          ([got, has]) => got === metric && Object.keys(labels).every((key) => has[key] === labels[key]),
        )?.[2];
      assert.equal(find('nettap_link_state', { state: 'inline' }), 1);
      assert.equal(find('nettap_info', { unit: 'unit-7', slot: 'a' }), 1);
      assert.equal(find('nettap_problem', { part: 'watchdog' }), 1);
      assert.equal(find('nettap_app_failures_total'), 1);
      assert.ok(find('nettap_app_count_total', { name: 'inside_rx_packets' }) >= 0);
    });

    test('ping and iperf3 work between two namespaces', { skip: skipWithoutRoot() }, async () => {
      using client = await Namespace.create('client');
      using server = await Namespace.create('server');
      await joinCable(machine.cables.inside, client, { addresses: ['192.0.2.1/24', '2001:db8::1/64'] });
      await joinCable(machine.cables.outside, server, { addresses: ['192.0.2.2/24', '2001:db8::2/64'] });
      for (const target of ['192.0.2.2', '2001:db8::2'])
        await eventually(() => client.run('ping', ['-c5', '-i0.05', '-w20', '-s1452', '-Mdo', target]));

      server.start('iperf3', ['--server']);
      await eventually(async () => assert.ok(await server.listens(5201)));
      const { stdout } = await client.run('iperf3', ['--client', '192.0.2.2', '--bidir', '-t2', '--json']);
      const { end } = JSON.parse(stdout);
      assert.ok(end.sum_received.bytes > 0 && end.sum_received_bidir_reverse.bytes > 0, stdout);
    });

    if (onFreebsd) {
      test('fsck_ffs finds the slot and the root clean', async () => {
        for (const device of ['/dev/gpt/nettap-a', '/dev/md0.uzip']) await assertUfsClean(machine, device);
      });
    }

    test('a full data partition is reported, and frames still cross', async () => {
      await errand(machine, 'write', 'kept', 'this survives a reboot');
      await errand(machine, 'fill', 'ballast');
      const { problems, state } = await machine.untilStatus(({ data }) => data.state === 'full');
      assert.equal(problems.data, 'the data partition is full');
      assert.equal(state, 'inline');
      await assertBridges(machine);
    });

    test('a planned reboot leaves the link first, and the data partition whole', async () => {
      const { mark } = machine.console;
      await errand(machine, 'reboot');
      await machine.until('the reboot', () => machine.resets > 0);
      await machine.close();
      assert.match(machine.console.since(mark), /nettap: blocked: .*rebooting \(planned\)/s);
      await copyOut(image.disk, partitionOf(image.manifest.layout, 'data'), dataCopy);
      assert.ok(readFileSync(dataCopy).includes('this survives a reboot'));
      if (!onFreebsd) await execa('/sbin/e2fsck', ['-n', '-f', dataCopy]);
    });

    test('with damaged data and configuration partitions it forwards, and says what is wrong', async () => {
      const [data, config] = ['data', 'config'].map((role) => partitionOf(image.manifest.layout, role));
      await scribble(image.disk, data.start, data.size);
      await scribble(image.disk, config.start + RECORDS.unit.offset, 2 * RECORDS.unit.room);
      const secondDisk = [
        ...['-drive', `if=none,id=copy,format=raw,file=${dataCopy}`],
        ...['-device', 'ide-hd,drive=copy,bus=ide.1'],
      ];
      machine = await Machine.start({ ...image, inPlace: true, qemuArguments: secondDisk });
      const status = await machine.untilStatus(
        ({ state, data }) => state === 'inline' && data.state !== 'checking',
      );
      await assertBridges(machine);
      assert.equal(status.data.state, 'unusable');
      assert.match(status.problems.data, /is left as it is/);
      assert.match(status.problems.config, /the image's settings are in use/);
      assert.equal(status.unit, name);
      assert.equal(await errand(machine, 'dataDirectory'), null);
    });

    test('the cause of the reset and the events of the last boot survive', async () => {
      const { lastReset, boots, events } = await machine.status();
      assert.equal(lastReset.cause, 'planned');
      assert.equal(boots, 2);
      const earlier = events.filter(({ boot }) => boot === 1).map(({ message }) => message);
      for (const message of ['the application exited with status 1', 'the data partition is full'])
        assert.ok(
          earlier.some((text) => text.startsWith(message)),
          `"${message}" is among ${earlier.join('; ')}`,
        );
    });

    if (onFreebsd)
      test('fsck_ffs finds the data file system of the first boot clean', () =>
        assertUfsClean(machine, '/dev/ada1'));
  });
}
