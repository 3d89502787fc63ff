import assert from 'node:assert/strict';
import { copyFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { execa } from 'execa';
import { ownPath } from '../../../image/core/paths.ts';
import { bootAppliance } from '../../support/appliance.ts';
import { buildImage, skipSecondBase } from '../../support/boards.ts';
import { nettap, temporaryDirectory } from '../../support/cli.ts';
import { ethernet } from '../../support/frames.ts';
import { skipWithoutRoot } from '../../support/namespace.ts';
import { RADIUS_SECRET } from '../../support/netcounter/frames.ts';
import { makeProvider, SERVER } from '../../support/netcounter/provider.ts';
import { totals } from '../../support/netcounter/rig.ts';
import { SECRET, spawnMediator, writeConfig } from '../../support/netmediator/mediator.ts';
import { makeKey } from '../../support/updates.ts';
import { eventually, unusedPort } from '../../support/wait.ts';

const ANN = '192.0.2.1';
const ANN6 = '2001:db8:a::1';
/** Bob has it first and only sends mail. Then Cy has it and only uses the web. */
const POOL = '192.0.2.2';
const STRANGER = '192.0.2.3';
const KEY = ['user', 'service', 'direction'];
const LIMIT = 180_000;
/** The appliance's clock follows the mediator's only so closely. */
const CLOCK_ERROR = 5000;

function userOf({ address, service }) {
  if (address === POOL) return service === 'mail' ? 'bob' : 'cy';
  return address === STRANGER ? null : 'ann';
}

function mortalApp() {
  const folder = temporaryDirectory();
  const entry = JSON.stringify(ownPath('test/support/netcounter/mortal.ts'));
  writeFileSync(join(folder, 'main.ts'), `export { default } from ${entry};\n`);
  copyFileSync(ownPath('apps/netcounter/app.json'), join(folder, 'app.json'));
  return folder;
}

const start = (user, addresses) =>
  `Acct-Status-Type = Start, User-Name = "${user}", Acct-Session-Id = "${user}-1", NAS-Identifier = "ras", ${addresses}`;

/** An application that began before its data partition was ready is started again. */
const untilCounting = (machine) =>
  machine.untilStatus(({ state, counters }) => state === 'inline' && counters.durable === 1);

async function billsMatchTshark(t, board) {
  const began = Date.now();
  const [mediatorPort, radiusPort] = [await unusedPort(), await unusedPort()];
  const mediatorArguments = ['--config', writeConfig({ listen: `127.0.0.1:${mediatorPort}` })];
  let mediator = await spawnMediator(t, mediatorArguments);

  const { file: keyFile, text: publicKey } = makeKey();
  const cores = board === 'qemu-freebsd' ? 2 : 1;
  const fields = (name, period) => ({
    extends: board,
    cores,
    app: {
      name,
      instances: cores,
      settings: { period, mediator: { url: `http://10.0.2.2:${mediatorPort}` } },
    },
    update: { keys: [publicKey], trial: '1s' },
    // A busy test host can starve the guest for seconds.
    watchdog: { heartbeat: '20s', timeout: '2m', bootTimeout: '10m' },
  });
  await using machine = await bootAppliance(fields(mortalApp(), '1d'), {
    version: '1.0.0',
    unit: { name: 'pop-1', settings: { radius: { secret: RADIUS_SECRET }, mediator: { secret: SECRET } } },
    qemuArguments: ['-rtc', 'base=2011-01-01'],
  });
  t.after(() => t.passed || console.log(machine.console.tail(60)));
  await untilCounting(machine);
  using provider = await makeProvider(machine, [ANN, ANN6, POOL, STRANGER]);
  const everyone = () => provider.transfer([ANN, 'mail'], [ANN6, 'web'], [POOL, 'web'], [STRANGER, 'web']);

  // As a server on the management port.
  const forward = `hostfwd_add ${machine.board.ports.management} udp:127.0.0.1:${radiusPort}-10.0.2.15:1813`;
  await machine.qmp('human-monitor-command', { 'command-line': forward });
  const tell = (input) =>
    execa('radclient', ['-r', '30', `127.0.0.1:${radiusPort}`, 'acct', RADIUS_SECRET], { input });
  await tell(start('ann', `Framed-IP-Address = ${ANN}, Delegated-IPv6-Prefix = 2001:db8:a::/48`));
  // Off the link, on the way to a server that is not there.
  const input = start('bob', `Framed-IP-Address = ${POOL}`);
  await provider.users.start('radclient', ['-r', '2', '-t', '0.3', SERVER[4], 'acct', RADIUS_SECRET], {
    input,
  });
  await provider.transfer([ANN, 'web'], [POOL, 'mail']);
  await tell(start('cy', `Framed-IP-Address = ${POOL}`));
  await everyone();

  async function restart(signal, instance) {
    const { failures } = await machine.status();
    // The addresses choose the instance that gets a frame.
    for (let station = 10; station < 30; station++) {
      const [fromMac, payload] = [`02:00:00:00:01:${station}`, `${signal} ${instance}`.padEnd(46)];
      machine.cables.inside.send(ethernet({ fromMac, payload }));
    }
    await machine.untilStatus((status) => status.failures > failures);
    await machine.untilInline();
    await everyone();
  }
  for (let instance = 0; instance < cores; instance++) await restart('SIGKILL', instance);
  await eventually(async () => assert.ok(totals(await mediator.rows('usage')).bob > 0), LIMIT);
  await mediator.stop('SIGKILL');
  await restart('SIGTERM', 0);

  const next = await buildImage(fields('netcounter', '1s'), { version: '2.0.0', keyFile });
  await nettap(['update', machine.management, '--bundle', next.update, '--key', keyFile], { reject: true });
  const { version, counters } = await untilCounting(machine);
  assert.equal(version, '2.0.0');
  await everyone();
  await machine.untilStatus((status) => status.counters.batches_spooled > counters.batches_spooled);

  mediator = await spawnMediator(t, mediatorArguments);
  const matches = async () => {
    const packets = (await provider.packets()).map((packet) => ({
      ...packet,
      user: userOf(packet),
      packets: 1,
    }));
    assert.equal(Object.keys(totals(packets, KEY)).length, 10);
    const billed = (await mediator.rows('usage')).filter(({ service }) => ['web', 'mail'].includes(service));
    for (const field of ['bytes', 'packets']) {
      assert.deepEqual(totals(billed, KEY, field), totals(packets, KEY, field));
    }
    return totals(billed, KEY);
  };
  await machine.untilStatus((status) => status.counters.batches_spooled === 0);
  t.diagnostic(JSON.stringify(await eventually(matches, LIMIT)));

  await machine.kill();
  const cutAt = Date.now();
  machine.powerOn();
  await untilCounting(machine);
  const gaps = await eventually(async () => {
    const found = (await mediator.rows('gaps')).filter(({ reason }) => reason !== 'stall');
    assert.match(found.map(({ reason }) => reason).join(), /crash(,stop){2,},(reset|start)/);
    return found;
  }, LIMIT);
  t.diagnostic(JSON.stringify(gaps));
  const whileOff = cutAt + CLOCK_ERROR;
  assert.ok(gaps.some((gap) => Date.parse(gap.start) < whileOff && Date.parse(gap.end) > whileOff));
  for (const { start } of await mediator.rows('records')) assert.ok(Date.parse(start) > began - LIMIT, start);
  await matches();
  await machine.untilStatus((status) => status.counters.sessions === 2);
  await eventually(async () => assert.equal((await mediator.rows('counters'))[0].missing, 0), LIMIT);
}

for (const board of ['qemu-freebsd', 'qemu-linux']) {
  const name = `${board}: bills equal tshark's across a crash, an outage, a restart, an upgrade and a power cut`;
  test(name, { skip: skipSecondBase(board) || skipWithoutRoot() }, (t) => billsMatchTshark(t, board));
}
