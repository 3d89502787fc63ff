/** Each bypass driver, from the board file to a model of its registers. */
import assert from 'node:assert/strict';
import { once } from 'node:events';
import { describe, test } from 'node:test';
import { loadBoard } from '../../../../image/build/1-board/load.ts';
import { initSettings } from '../../../../image/build/3-compile/init-settings.ts';
import { Relay } from '../../../../image/lab/run/relay.ts';
import { writeBoard } from '../../../support/boards.ts';
import {
  gpioPin,
  INTEL,
  intelCard,
  lannerController,
  latchedPort,
  nexcomRegisters,
  serialLine,
  TRANSFER,
} from '../../../support/init/relays.ts';
import { startInit, until } from '../../../support/init/rig.ts';

const LANNER = { bypass: { driver: 'lanner', pairs: [2] } };
const NEXCOM = { bypass: { driver: 'ioport', preset: 'nexcom', base: '0xe00' } };
const coil = (value) => [{ port: '0x378', mask: 16, value }];

const TIMED = [
  { name: 'ixgbe', fields: INTEL, model: intelCard, longest: 16 },
  { name: 'lanner', fields: LANNER, model: lannerController, longest: 255 },
  { name: 'nexcom', fields: NEXCOM, model: nexcomRegisters, longest: 64 },
];
const PLAIN = [
  {
    name: 'ioport',
    fields: { bypass: { driver: 'ioport', registers: { bypass: coil(0), inline: coil('0x10') } } },
    model: latchedPort,
  },
  {
    name: 'gpio',
    fields: { bypass: { driver: 'gpio', device: '/dev/gpioc0', pin: 7, activeLow: true } },
    model: gpioPin,
  },
  {
    name: 'serial',
    fields: { bypass: { driver: 'serial', device: '/dev/cuau1', line: 'rts' } },
    model: serialLine,
  },
];

async function goInline(rig) {
  const app = rig.application();
  await until(() => rig.state() === 'inline', app.beat);
  return app;
}

describe('bypass drivers', { concurrency: 6 }, () => {
  for (const { name, fields, model } of [...TIMED, ...PLAIN]) {
    test(`${name}: bypass at boot, inline on a heartbeat, bypass on a crash`, async (t) => {
      const relay = model();
      const rig = await startInit(t, fields, relay);
      assert.equal(relay.joined(), true);
      const app = await goInline(rig);
      assert.equal(relay.joined(), false);
      app.die();
      await until(() => rig.state() === 'bypass');
      assert.equal(relay.joined(), true);
      assert.deepEqual(rig.problems, []);
    });
  }

  for (const { name, fields, model, longest } of TIMED) {
    test(`${name}: its own timer and power loss join the ports, and heartbeats clear the latch`, async (t) => {
      const relay = model();
      const rig = await startInit(t, fields, relay);
      const app = await goInline(rig);
      assert.equal(relay.seconds(), longest);
      await until(() => relay.pats >= 3, app.beat);
      rig.child.kill('SIGSTOP');
      relay.expire();
      assert.equal(relay.joined(), true);
      rig.child.kill('SIGCONT');
      await until(() => !relay.joined(), app.beat);
      if (!relay.powerOff) return;
      relay.powerOff();
      assert.equal(relay.joined(), true);
    });

    test(`${name}: failing closed, nothing joins the ports`, async (t) => {
      const relay = model();
      const rig = await startInit(t, { ...fields, bypass: { ...fields.bypass, onFailure: 'block' } }, relay);
      assert.equal(relay.joined(), false);
      (await goInline(rig)).die();
      await until(() => rig.state() === 'blocked');
      for (const mishap of [() => {}, relay.expire, relay.powerOff]) {
        mishap?.();
        assert.equal(relay.joined(), false);
      }
      assert.deepEqual(rig.problems, []);
    });
  }

  test('qemu: init and the model on the host agree', async (t) => {
    const relay = new Relay(false);
    const bypass = { driver: 'ioport', preset: 'qemu' };
    const rig = await startInit(t, { bypass }, { portWrite: (_, byte) => relay.command(byte) });
    assert.equal(relay.joined, true);
    await goInline(rig);
    assert.equal(relay.joined, false);
    relay.powerOff();
    assert.equal(relay.joined, true);
  });

  test('with the delays of an Intel card, even the shortest timer does not make the link flap', async (t) => {
    const relay = intelCard({
      cost: (count) => ({ nap: count * TRANSFER }),
      verifies: 2,
      transfer: TRANSFER,
    });
    const fields = { ...INTEL, bypass: { driver: 'ixgbe', timer: '4s' } };
    const rig = await startInit(t, fields, relay);
    const app = await goInline(rig);
    const writes = relay.eepromWrites;
    const [first, start] = [relay.pats, performance.now()];
    await until(() => relay.pats === first + 2, app.beat);
    assert.deepEqual(rig.link, ['bypass: starting', 'inline: ']);
    assert.equal(relay.eepromWrites, writes);
    assert.ok(performance.now() - start > 2000, 'the pats are spread over the timer');
  });

  test('a relay call that hangs holds up neither the watchdog nor the watch on the application', async (t) => {
    const relay = lannerController();
    let stuck = false;
    const smbusWrite = (command, value) => (stuck ? { nap: 600_000 } : relay.smbusWrite(command, value));
    const rig = await startInit(t, LANNER, { ...relay, smbusWrite }, { 'bypass.patience': 3000 });
    const app = await goInline(rig);
    stuck = true;
    const writes = rig.count('smbusWrite');
    await until(() => rig.count('smbusWrite') > writes, app.beat);
    const pats = rig.count('watchdogPat');
    await until(() => rig.count('watchdogPat') > pats + 3, app.beat);
    app.die();
    await once(rig.init, 'left');
    await until(() => rig.state() === 'bypass');
    assert.match(rig.problems[0], /failed to take a pat: .*timed out/);
  });

  test('an application that fails while the relay is on its way inline is never reported inline', async (t) => {
    const relay = gpioPin();
    let app: { beat(): void; die(): void };
    const gpioWrite = (level) => {
      relay.gpioWrite(level);
      if (relay.joined()) return 0;
      app.die();
      return { nap: 500 };
    };
    const rig = await startInit(t, PLAIN[1].fields, { ...relay, gpioWrite });
    app = rig.application();
    app.beat();
    await until(() => rig.link.length === 2);
    assert.deepEqual(rig.link, ['bypass: starting', 'bypass: the application ended']);
    assert.equal(relay.joined(), true);
  });

  test('a relay that does not answer is reported, and the application still goes inline', async (t) => {
    const rig = await startInit(t, LANNER, { smbusRead: () => -1 });
    assert.match(rig.problems[0], /^bypass: the bypass relay \(lanner\) failed to answer/);
    await goInline(rig);
  });

  test('a failed switch to bypass is repeated until it works', async (t) => {
    const relay = gpioPin();
    let refusals = 0;
    const gpioWrite = (level) => (refusals-- > 0 ? -1 : relay.gpioWrite(level));
    const rig = await startInit(t, PLAIN[1].fields, { ...relay, gpioWrite });
    const app = await goInline(rig);
    refusals = 3;
    app.die();
    await until(() => relay.joined() && rig.problems.length > 0);
    assert.equal(rig.problems.length, 1);
  });
});

const load = (fields) => loadBoard(writeBoard({ extends: 'protectli-fw4b', ...fields }));

test("a relay's timer is the longest that fits within the heartbeat", async () => {
  for (const [fields, heartbeat, timer] of [
    [LANNER, '7s', 7000],
    [NEXCOM, '3s', 2000],
    [NEXCOM, '200ms', 1000],
  ]) {
    const { board } = await load({ ...fields, watchdog: { heartbeat } });
    assert.equal(initSettings(board)['bypass.timer'], timer);
  }
});

test('the board check refuses a relay that cannot work', async () => {
  const registers = { bypass: coil(0), inline: coil(16) };
  for (const [bypass, message] of [
    [{ driver: 'gpio', device: '/dev/gpioc0' }, /the gpio driver needs bypass\.pin/],
    [{ driver: 'lanner', pin: 3 }, /the lanner driver does not use bypass\.pin/],
    [{ driver: 'ioport' }, /needs bypass\.registers or bypass\.preset/],
    [{ driver: 'ioport', preset: 'nexcom' }, /the nexcom preset needs bypass\.base/],
    [{ driver: 'ioport', preset: 'nexcom', base: 'e00' }, /hexadecimal text/],
    [{ driver: 'ioport', registers: { ...registers, inline: coil(1) } }, /bits outside its mask/],
    [{ driver: 'ioport', registers, timer: '2s' }, /pat and bypass\.timer go together/],
    [{ driver: 'ioport', registers, onFailure: 'block' }, /needs bypass\.registers\.block/],
    [{ driver: 'serial', device: '/dev/cuau1', onFailure: 'block' }, /cannot fail closed/],
    [{ driver: 'serial', device: '/dev/x\nsupervisor=/y' }, /a path under \/dev/],
    [{ driver: 'ixgbe', timer: '2s' }, /must be one of 4s, 8s, 16s, 32s/],
    [{ driver: 'ixgbe' }, /must be the card's ports/],
  ])
    await assert.rejects(load({ bypass }), message);
});
