import assert from 'node:assert/strict';
import { appendFileSync, mkdirSync, readFileSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { test } from 'node:test';
import { gunzipSync } from 'node:zlib';
import { execa } from 'execa';
import { frame, RADIUS_SECRET } from '../../../support/netcounter/frames.ts';
import { billed, machine, reasons } from '../../../support/netcounter/live.ts';
import { SERVER, totals } from '../../../support/netcounter/rig.ts';
import { jsonLines, sum } from '../../../support/netmediator/mediator.ts';
import { eventually, unusedPort } from '../../../support/wait.ts';

const A = '192.0.2.1';
const DAY = 86_400_000;
const annStarts = { status: 'start', user: 'ann', id: '1', address: A };

/** Leaves a counter as SIGKILL would, once it has a checkpoint with this many bytes. */
async function crash(box, counter, bytes) {
  await eventually(() => {
    const [, ...records] = jsonLines(gunzipSync(readFileSync(box.inMemory('checkpoint')[0])).toString());
    assert.equal(totals(records).ann, bytes);
  });
  counter.freeze();
  await eventually(() => assert.deepEqual([...box.inMemory('*.partial'), ...box.inData('*.partial')], []));
}

test('records wait out an outage and a restart, and a lost acknowledgement doubles nothing', async (t) => {
  const box = await machine(t);
  const first = await box.start();
  first.radius(annStarts);
  first.upload(A, 100);
  await eventually(() => assert.ok(box.spooled().length >= 2));
  first.upload(A, 200);
  await first.stop();
  const copies = box.spooled().map((path) => [path, readFileSync(path)]);

  const mediator = await box.mediator();
  const second = await box.start();
  second.upload(A, 400);
  await billed(mediator, { ann: 700 });
  await eventually(() => assert.deepEqual(box.spooled(), []));
  await second.stop();

  for (const [path, content] of copies) writeFileSync(path, content);
  const third = await box.start();
  await eventually(async () => assert.deepEqual(await reasons(mediator), ['stop', 'stop']));
  await billed(mediator, { ann: 700 });
  await third.stop();
  assert.equal((await mediator.rows('counters'))[0].missing, 0);
});

test('a crash loses nothing that was checkpointed; a power cut leaves a gap over what it lost', async (t) => {
  const box = await machine(t, { period: '1000d' });
  const first = await box.start();
  first.radius(annStarts);
  first.upload(A, 100);
  await crash(box, first, 100);

  const second = await box.start();
  await eventually(() => assert.equal(box.spooled().length, 3));
  const lostAt = Date.now();
  second.upload(A, 200);
  await crash(box, second, 200);
  box.reset();

  const mediator = await box.mediator();
  const third = await box.start();
  third.upload(A, 400);
  await third.stop();
  await box.start();
  await billed(mediator, { ann: 500 });
  await eventually(async () => assert.deepEqual(await reasons(mediator), ['crash', 'reset', 'stop']));
  const [, gap] = await mediator.rows('gaps');
  assert.ok(Date.parse(gap.start) <= lostAt && Date.parse(gap.end) > lostAt, JSON.stringify(gap));
});

test('what a run learnt before the data partition was ready goes to the next run', async (t) => {
  const box = await machine(t, { period: '1000d' });
  const session = (user, host, nas) => ({
    user,
    id: user,
    address: `10.0.0.${host}`,
    nas: `198.51.100.${nas}`,
  });
  const first = await box.start();
  for (const one of [
    session('kept', 1, 1),
    session('stopped', 2, 1),
    session('replaced', 3, 1),
    session('off', 4, 2),
  ])
    first.radius({ status: 'start', ...one });
  await first.stop();
  box.reset();

  const early = await box.start({ dataDirectory: undefined, clockError: -DAY });
  early.radius({ status: 'on', nas: '198.51.100.2' });
  early.radius({ status: 'start', ...session('new', 3, 2) });
  early.radius({ status: 'stop', ...session('stopped', 2, 1) });
  early.upload('10.0.0.3', 1000);
  await early.stop();

  const late = await box.start();
  for (const host of [1, 2, 3, 4]) late.upload(`10.0.0.${host}`, 100);
  await late.stop();
  await eventually(() => assert.deepEqual(box.inMemory('sessions'), []));
  const mediator = await box.mediator();
  await box.start();
  await billed(mediator, { kept: 100, new: 1100, null: 200 });
});

test('records made on a wrong clock get the mediator’s time', async (t) => {
  const box = await machine(t, { users: { [A]: 'ann' } });
  const began = Date.now();
  const first = await box.start({ clockError: -4000 * DAY });
  first.upload(A, 100);
  await first.stop();
  const second = await box.start({ clockError: -4000 * DAY });
  second.upload(A, 200);
  const mediator = await box.mediator();
  await billed(mediator, { ann: 300 });
  second.upload(A, 400);
  await billed(mediator, { ann: 700 });
  await second.stop();

  // The battery is flat: after a power cut the clock starts from another day.
  box.reset();
  (await box.start({ clockError: -9000 * DAY })).upload(A, 800);
  await billed(mediator, { ann: 1500 });
  for (const { start } of [...(await mediator.rows('records')), ...(await mediator.rows('gaps'))]) {
    assert.ok(Math.abs(Date.parse(start) - began) < DAY, start);
  }
});

test('a mediator’s clock that is wrong at first, then right, then wrong, moves no usage', async (t) => {
  const box = await machine(t, { users: { [A]: 'ann' } });
  const { now } = Date;
  const began = now();
  const counter = await box.start();
  let error = 40 * DAY;
  t.mock.method(Date, 'now', () => now() + error);
  const mediator = await box.mediator();
  for (const [index, days] of [40, 0, -40, 40].entries()) {
    error = days * DAY;
    counter.upload(A, 100);
    await billed(mediator, { ann: 100 * (index + 1) });
  }
  assert.equal(counter.counters.clock_disputed, 1);
  for (const { start } of await mediator.rows('records'))
    assert.ok(Math.abs(Date.parse(start) - began) < DAY, start);
});

test('in a bridge the port gives the direction, so a forged source costs the user nothing', async (t) => {
  const box = await machine(t, { users: { [A]: 'ann' } });
  const mediator = await box.mediator();
  const counter = await box.start({ dataDirectory: undefined });
  counter.upload(A, 100);
  counter.inject('outside', frame(SERVER, A, 200));
  counter.inject('outside', frame(A, SERVER, 400));
  await billed(mediator, { 'ann up': 100, 'ann down': 200, 'null down': 400 }, ['user', 'direction']);
  assert.equal((await mediator.rows('counters'))[0].durable, false);
  assert.deepEqual([counter.counters.user_bytes, counter.counters.unknown_bytes], [300, 400]);
});

test('a quiet counter reports and writes nothing to flash', async (t) => {
  const box = await machine(t);
  const mediator = await box.mediator();
  await box.start();
  const completeUntil = async () => Date.parse((await mediator.rows('counters'))[0].completeUntil);
  const stamps = () => box.inData('*').map((path) => [path, statSync(path).mtimeMs]);
  await eventually(async () => assert.ok((await completeUntil()) && box.inData('*').length === 1));
  const [before, then] = [stamps(), await completeUntil()];
  await eventually(async () => assert.ok((await completeUntil()) > then + 1500));
  assert.deepEqual(stamps(), before);
});

test('a stalled loop is a gap, and frames that a mirror port missed are reported', async (t) => {
  const box = await machine(t);
  const mediator = await box.mediator();
  const counter = await box.start({ ports: ['mirror'] });
  await eventually(async () => assert.equal((await mediator.rows('counters')).length, 1));
  counter.freeze();
  counter.net.counter('mirror_rx_dropped').value += 3;
  counter.net.now += 2_000_000;
  counter.net.timers.runFirst(counter.net.now);
  await counter.stop();
  await box.start();
  await eventually(async () => assert.deepEqual((await reasons(mediator)).sort(), ['stall', 'stop']));
  assert.equal((await mediator.rows('counters'))[0].overloaded, 1);
});

test('with nowhere to write the period runs on, and nothing is lost', async (t) => {
  const box = await machine(t, { users: { [A]: 'ann' } });
  const mediator = await box.mediator();
  const counter = await box.start();
  await eventually(() => assert.equal(counter.counters.batches_delivered, 1));
  const folders = [...box.inData('.'), ...box.inMemory('.')];
  for (const folder of folders) rmSync(folder, { recursive: true, maxRetries: 9 });
  counter.upload(A, 100);
  await eventually(() => assert.match(counter.logged.join(), /runs on until the spool has room/));
  counter.upload(A, 200);
  mkdirSync(folders[1]);
  await billed(mediator, { ann: 300 });
});

test('a damaged spool file or journal line costs only itself, and is reported', async (t) => {
  const box = await machine(t, { period: '1000d' });
  const first = await box.start();
  first.radius(annStarts);
  first.upload(A, 100);
  await first.stop();
  writeFileSync(box.spooled()[1], readFileSync(box.spooled()[1]).subarray(0, -5));
  appendFileSync(box.inData('sessions')[0], '["put","0 2","bo');
  const second = await box.start();
  second.upload(A, 200);
  await second.stop();
  assert.match(second.logged.join(), /skipped 1 damaged lines/);

  const mediator = await box.mediator();
  await box.start();
  await billed(mediator, { ann: 200 });
  assert.equal((await mediator.rows('counters'))[0].damaged, 1);
  assert.equal(box.inData('*.damaged').length, 1);
});

test('the journal stays small under churn, and restores exactly the live sessions', async (t) => {
  const box = await machine(t, { period: '1000d' });
  const first = await box.start();
  const session = (index) => ({ user: `u${index}`, id: `${index % 50}`, address: `10.0.0.${index % 50}` });
  for (let index = 0; index < 6000; index++) {
    first.radius({ status: 'start', ...session(index) });
    if (index % 500 === 0) await new Promise(setImmediate);
  }
  first.radius({ status: 'stop', ...session(5999) });
  first.radius({ status: 'start', user: 'gone', id: 'x', address: A, nas: '198.51.100.8' });
  first.radius({ status: 'off', nas: '198.51.100.8' });
  await first.stop();
  assert.ok(readFileSync(box.inData('sessions')[0], 'utf8').split('\n').length < 4500);

  const second = await box.start();
  for (const address of ['10.0.0.0', '10.0.0.48', '10.0.0.49', A]) second.upload(address, 100);
  await second.stop();
  const mediator = await box.mediator();
  await box.start();
  await billed(mediator, { u5950: 100, u5998: 100, null: 200 });
});

test('closing a large period lets the loop turn, and packets meanwhile go to the next', async (t) => {
  const address = (index) => `10.${index >> 16}.${(index >> 8) & 255}.${index & 255}`;
  const users = Object.fromEntries(
    Array.from({ length: 20_000 }, (_, index) => [address(index), `u${index}`]),
  );
  const box = await machine(t, { period: '1000d', users, limits: { records: 20_000 } });
  const mediator = await box.mediator();
  const counter = await box.start();
  await eventually(() => assert.deepEqual([counter.counters.batches_delivered, box.spooled()], [1, []]));
  for (const one of Object.keys(users)) counter.upload(one, 100);
  let turns = 0;
  for (; box.spooled().length === 0 && counter.counters.batches_delivered === 1; turns++) {
    counter.upload(address(7), 100);
    await new Promise(setImmediate);
  }
  assert.ok(turns >= 20_000 / 500, `${turns} turns`);
  await counter.stop();
  await box.start();
  await eventually(async () =>
    assert.equal(sum(await mediator.rows('usage', 'by=')), (20_000 + turns) * 100),
  );
});

test('FreeRADIUS’s radclient is answered only with the right secret, and then the session is safe', async (t) => {
  const port = await unusedPort();
  const box = await machine(t, { radius: { feed: 'server', listen: '127.0.0.1', port } });
  const mediator = await box.mediator();
  const counter = await box.start();
  t.after(() => counter.stop());
  const input = `Acct-Status-Type = Start, User-Name = "zoë", Acct-Session-Id = "1", Proxy-State = 0x0102,
    Framed-IP-Address = ${A}, Delegated-IPv6-Prefix = 2001:db8:7::/56, Message-Authenticator = 0x00`;
  const radclient = (secret, ...options) =>
    execa('radclient', ['-x', ...options, `127.0.0.1:${port}`, 'acct', secret], { input, reject: false });
  assert.equal((await radclient('wrong', '-r', '1', '-t', '0.3')).exitCode, 1);
  const { stdout, exitCode } = await radclient(RADIUS_SECRET, '-r', '10');
  assert.equal(exitCode, 0);
  assert.match(stdout, /Received Accounting-Response.*Proxy-State = 0x0102/s);
  assert.match(readFileSync(box.inData('sessions')[0], 'utf8'), /zoë/);
  const probe = (secret, ...options) =>
    execa('radclient', [...options, `127.0.0.1:${port}`, 'status', secret], {
      input: 'Message-Authenticator = 0x00',
      reject: false,
    });
  assert.equal((await probe('wrong', '-r', '1', '-t', '0.3')).exitCode, 1);
  assert.match((await probe(RADIUS_SECRET, '-r', '10')).stdout, /Received Accounting-Response/);
  assert.equal(counter.counters.radius_unauthentic, 2);
  counter.upload(A, 100);
  counter.upload('2001:db8:7:ff::1', 200);
  await billed(mediator, { zoë: 300 });
});
