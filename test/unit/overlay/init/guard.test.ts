/** Init's rules for the link and the watchdog. */
import assert from 'node:assert/strict';
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { describe, test } from 'node:test';
import { setTimeout as sleep } from 'node:timers/promises';
import { freshSeed, SEED_OFFSET } from '../../../../overlay/formats/seed.ts';
import { takeResetNote } from '../../../../overlay/supervisor/reset.ts';
import { parseAdapter } from '../../../../overlay/supervisor/stall-detector.ts';
import { startInit, until, WATCHDOG } from '../../../support/init/rig.ts';

const BOARD = { bypass: { driver: 'gpio', device: '/dev/gpioc0', pin: 1 } };
const [BYPASS, INLINE] = ['gpioWrite 0', 'gpioWrite 1'];

async function inline(t, ...more) {
  const rig = await startInit(t, BOARD, ...more);
  const app = rig.application();
  await until(() => rig.state() === 'inline', app.beat);
  return { rig, app };
}

const noteOf = (rig) => takeResetNote({ read: async () => rig.read('config'), write() {}, sync() {} });

describe('init', { concurrency: 4 }, () => {
  test('the relay is bypassed, the watchdog armed and the ports quiet before the supervisor starts', async (t) => {
    const rig = await startInit(t, BOARD);
    await until(() => rig.count('running') === 1);
    const { relay, main } = Object.groupBy(rig.calls, (call) => (call.startsWith('gpio') ? 'relay' : 'main'));
    assert.deepEqual(relay, ['gpioOpen /dev/gpioc0 1 0', BYPASS]);
    const ports = ['silence igb1', 'pause igb1 0', 'silence igb0', 'pause igb0 0'];
    assert.deepEqual(main, ['watchdogOpen ichwd', 'watchdogArm 1205000 1', ...ports, 'running']);
  });

  test('ports send PAUSE when asked, are reported, and are switched on request', async (t) => {
    const rig = await startInit(t, { ...BOARD, links: { pause: true } });
    assert.ok(rig.calls.includes('pause igb0 1'));
    const [, figures] = await once(rig.init, 'port');
    const counts = {
      arrived: 2 ** 40,
      missed: 2,
      receiveErrors: 3,
      sendDropped: 4,
      sendErrors: 5,
      departed: 6,
    };
    assert.deepEqual(parseAdapter(figures), { carrier: true, speed: 1000, ...counts });
    rig.init.switchPort('igb1', false);
    await until(() => rig.calls.includes('portSwitch igb1 0'));
  });

  test("each boot uses the card's seed and replaces it, and a card without one gets one", async (t) => {
    const seed = freshSeed();
    const seedOf = (rig) => rig.read('config').subarray(SEED_OFFSET, SEED_OFFSET + seed.length);
    const seeded = await startInit(
      t,
      BOARD,
      {},
      { config: Buffer.concat([Buffer.alloc(SEED_OFFSET), seed]) },
    );
    const blank = await startInit(t, BOARD, {}, { config: Buffer.alloc(2 * SEED_OFFSET) });
    assert.deepEqual(seeded.read('entropy'), seed.subarray(16));
    assert.throws(() => blank.read('entropy'), /ENOENT/);
    const seeds = [seed, seedOf(seeded), seedOf(blank)].map((sector) => sector.toString('hex'));
    assert.equal(new Set(seeds).size, 3);
    assert.equal(new Set(seeds.map((hex) => hex.slice(0, 32))).size, 1);
  });

  test("only heartbeats pat: neither time nor the supervisor's pulse does", async (t) => {
    const { rig, app } = await inline(t);
    await until(() => rig.count('watchdogPat') > 0, app.beat);
    // Init answers "expose" in turn, so all beats written before it have been read.
    rig.init.started(0, 1 << 30);
    await until(() => rig.count('expose') === 1);
    rig.init.started(0, 1 << 30);
    await until(() => rig.count('expose') === 2);
    const before = rig.calls.length;
    for (let pulses = 0; pulses < 20; pulses++) await sleep(30, rig.init.pulse());
    assert.deepEqual(rig.calls.slice(before), []);
  });

  test('the link waits for every instance, and leaves when one goes', async (t) => {
    const rig = await startInit(t, { ...BOARD, app: { instances: 2 } });
    const apps = [rig.application(0), rig.application(1)];
    apps[0].beat();
    await rig.settle();
    assert.ok(!rig.calls.includes(INLINE));
    await until(
      () => rig.state() === 'inline',
      () => apps.map((app) => app.beat()),
    );
    apps[1].die();
    assert.deepEqual(await once(rig.init, 'left'), ['1', '']);
    await until(() => rig.state() === 'bypass');
  });

  test('an application that said it is leaving is not believed again, but its successor is', async (t) => {
    const { rig, app } = await inline(t);
    app.leave();
    await until(() => rig.state() === 'bypass');
    app.beat();
    await rig.settle();
    assert.equal(rig.state(), 'bypass');
    app.die();
    await rig.settle();
    await until(() => rig.state() === 'inline', rig.application().beat);
  });

  test('a silent application is bypassed and killed', async (t) => {
    const rig = await startInit(t, BOARD, {}, { 'heartbeat.timeout': 300 });
    const stuck = spawn('sleep', ['120']);
    t.after(() => stuck.kill());
    rig.init.started(0, stuck.pid);
    await until(() => rig.count('expose') === 1);
    rig.application().beat();
    assert.deepEqual(await once(stuck, 'exit'), [null, 'SIGKILL']);
    await until(() => rig.link.length === 3);
    assert.equal(rig.link[2], 'bypass: the application hung');
  });

  test('a planned reboot goes to bypass first, stays there and leaves its reason', async (t) => {
    const { rig, app } = await inline(t);
    await rig.init.hold('an upgrade');
    app.beat();
    rig.init.reboot('planned', 'an upgrade\nto 2.0');
    await once(rig.child, 'exit');
    assert.equal(
      rig.calls.findLast((call) => call.startsWith('gpio')),
      BYPASS,
    );
    assert.equal(rig.calls.at(-1), 'reboot /data');
    assert.deepEqual(await noteOf(rig), { cause: 'planned', detail: 'an upgrade to 2.0' });
  });

  test('the end of the supervisor means bypass and a reboot', async (t) => {
    const { rig } = await inline(t);
    rig.endSupervisor();
    await once(rig.child, 'exit');
    assert.deepEqual(rig.calls.slice(-2), [BYPASS, 'reboot /data']);
    assert.deepEqual(await noteOf(rig), {
      cause: 'supervisor',
      detail: 'the supervisor ended with status 7',
    });
  });

  test('a hung supervisor is left to the hardware watchdog, though the application beats', async (t) => {
    const { rig, app } = await inline(t, {}, { 'watchdog.timeout': 300 });
    rig.init.pulse();
    await until(() => rig.calls.at(-1) === 'watchdogArm 2000 1', app.beat);
    assert.equal(rig.calls.at(-2), BYPASS);
    assert.deepEqual(await noteOf(rig), { cause: 'watchdog', detail: 'the supervisor hung' });
  });

  test('a missing watchdog is reported loudly, and software resets a board that never starts', async (t) => {
    const hardware = { watchdogOpen: () => WATCHDOG.software };
    const rig = await startInit(t, BOARD, hardware, { 'watchdog.bootTimeout': 300 });
    assert.match(
      rig.problems[0],
      /^watchdog: the board names the hardware watchdog ichwd, and there is none/,
    );
    assert.match(String(rig.read('console')), /\*\*\* WARNING \*\*\* the board names/);
    await until(() => rig.count('reboot') === 1);
    assert.equal((await noteOf(rig)).cause, 'boot-timeout');
  });

  test('SIGINT asks the supervisor for a planned reboot', async (t) => {
    const { rig } = await inline(t);
    rig.child.kill('SIGINT');
    await once(rig.init, 'interrupt');
    assert.equal(rig.state(), 'inline');
  });
});
