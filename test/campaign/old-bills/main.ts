// Bills against tshark while a unit and its mediator are upgraded from the release, and the unit rolls back.
// npm run campaign -- old-bills [BOARD] [--release DIR]       It needs root.
import assert from 'node:assert/strict';
import { join, resolve } from 'node:path';
import { test } from 'node:test';
import { parseArgs } from 'node:util';
import { execa } from 'execa';
import { step } from '../../../image/core/progress.ts';
import { Machine } from '../../../image/lab/run/machine.ts';
import { buildImage, writeBoard } from '../../support/boards.ts';
import { nettap, temporaryDirectory } from '../../support/cli.ts';
import { accounting, onLink, RADIUS_SECRET } from '../../support/netcounter/frames.ts';
import { makeProvider } from '../../support/netcounter/provider.ts';
import { totals } from '../../support/netcounter/rig.ts';
import { SECRET, spawnMediator, writeConfig } from '../../support/netmediator/mediator.ts';
import { unpackRelease } from '../../support/release.ts';
import { makeKey } from '../../support/updates.ts';
import { eventually, unusedPort } from '../../support/wait.ts';

const USERS = { '192.0.2.1': 'ann', '2001:db8:a::1': 'ann', '192.0.2.2': 'bob', '192.0.2.3': null };
const KEY = ['user', 'service', 'direction'];
const LIMIT = 180_000;

const { positionals, values } = parseArgs({
  allowPositionals: true,
  options: { release: { type: 'string' } },
});
const [base = 'qemu-freebsd'] = positionals;
const released = [join(resolve(values.release ?? (await unpackRelease())), 'bin/nettap.js')];

test(`${base}: bills equal tshark's across an upgrade from the release and a rollback`, async (t) => {
  const port = await unusedPort();
  const config = ['--config', writeConfig({ listen: `127.0.0.1:${port}` })];
  const { file: keyFile, text: publicKey } = makeKey();
  const settings = { period: '5s', radius: { feed: 'link' }, mediator: { url: `http://10.0.2.2:${port}` } };
  const fields = {
    extends: base,
    app: { name: 'netcounter', settings },
    update: { keys: [publicKey], trial: '1s' },
    // A busy test host can starve the guest for seconds.
    watchdog: { heartbeat: '20s', timeout: '2m', bootTimeout: '10m' },
  };
  const out = temporaryDirectory();
  const next = await step('Build both versions', async () => {
    await execa('node', [...released, 'build', writeBoard(fields), '--out', out, '--image-version', '1']);
    return buildImage(fields, { version: '2', keyFile });
  });

  const oldMediator = execa('node', [...released, 'mediator', ...config], { reject: false });
  t.after(() => oldMediator.kill());
  await using machine = await Machine.start({
    board: next.board,
    disk: join(out, base, 'disk.img'),
    unit: { name: 'pop-1', settings: { radius: { secret: RADIUS_SECRET }, mediator: { secret: SECRET } } },
  });
  t.after(() => t.passed || console.log(machine.console.tail(60)));
  const untilCounting = (wanted) =>
    machine.untilStatus(
      ({ version, state, counters }) => version === wanted && state === 'inline' && counters.durable,
    );
  await step('Boot the release', () => untilCounting('1'));
  using provider = await makeProvider(machine, Object.keys(USERS));
  const transfer = (...addresses) => provider.transfer(...addresses.map((address) => [address, 'web']));
  const everyone = () => transfer(...Object.keys(USERS));
  const manage = (command, ...args) =>
    nettap([command, machine.management, ...args, '--key', keyFile, '--timeout', '10m'], { reject: true });

  function login(sessions, session) {
    const request = onLink(accounting({ status: 'start', ...session }));
    return machine.untilStatus(({ counters }) => {
      machine.cables.inside.send(request);
      return counters.sessions === sessions;
    });
  }

  await step('Leave records in the old database and in the old spool', async () => {
    const { counters } = await login(1, {
      user: 'ann',
      id: '1',
      address: '192.0.2.1',
      delegated: '2001:db8:a::/48',
    });
    await transfer('192.0.2.1', '2001:db8:a::1');
    await machine.untilStatus(
      (status) => status.counters.batches_delivered > (counters.batches_delivered ?? 0) + 1,
    );
    oldMediator.kill();
    await oldMediator;
    await transfer('192.0.2.1', '192.0.2.3');
  });
  await step('Upgrade', async () => {
    await manage('update', '--bundle', next.update);
    await untilCounting('2');
    await machine.untilStatus(({ counters }) => counters.batches_spooled > 1);
    await login(2, { user: 'bob', id: '2', address: '192.0.2.2' });
    await everyone();
  });

  const mediator = await spawnMediator(t, config);
  async function compare() {
    const packets = (await provider.packets()).map((packet) => ({ ...packet, user: USERS[packet.address] }));
    const billed = (await mediator.rows('usage')).filter(({ service }) => service === 'web');
    assert.deepEqual(totals(billed, KEY), totals(packets, KEY));
    assert.equal((await mediator.rows('counters'))[0].missing, 0);
    return JSON.stringify(totals(billed, KEY));
  }
  console.log(await step('Compare with tshark', () => eventually(compare, LIMIT)));
  await step('Roll back', async () => {
    await manage('rollback');
    await untilCounting('1');
    await everyone();
  });
  console.log(await step('Compare with tshark', () => eventually(compare, LIMIT)));
});
