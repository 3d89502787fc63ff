import assert from 'node:assert/strict';
import { Socket } from 'node:net';
import { test } from 'node:test';
import { execa } from 'execa';
import { frame, RADIUS_SECRET } from '../../../support/netcounter/frames.ts';
import { billed, machine, reasons } from '../../../support/netcounter/live.ts';
import { SERVER, totals } from '../../../support/netcounter/rig.ts';
import { seeded } from '../../../support/random.ts';
import { eventually, unusedPort } from '../../../support/wait.ts';

const A = '192.0.2.1';

/** Each is stopped with the others, and at the latest when the test ends. */
async function startAll(box, instances) {
  const starting = Array.from({ length: instances }, (_, instance) => box.start({ instance, instances }));
  const counters = await Promise.all(starting);
  let stopping;
  const stop = () => (stopping ??= Promise.all(counters.map((counter) => counter.stop())));
  return Object.assign(counters, { stop, [Symbol.asyncDispose]: stop });
}

for (const [how, settings] of Object.entries({
  'short periods': {},
  'one long period': { period: '1000d' },
  'periods that end for lack of room': { period: '1000d', limits: { records: 16 } },
})) {
  test(`three instances bill what one would, in ${how}`, async (t) => {
    const random = seeded(15);
    const users = Object.fromEntries(Array.from({ length: 40 }, (_, at) => [`192.0.2.${at}`, `user${at}`]));
    const box = await machine(t, { users, ...settings });
    const mediator = await box.mediator();
    await using counters = await startAll(box, 3);
    const [bytes, packets, flows] = [{}, {}, new Set()];
    for (let burst = 0; burst < 30; burst++) {
      for (let count = 0; count < 200; count++) {
        const [host, server, size] = [random.below(44), random.below(6), 28 + random.below(1400)];
        const user = users[`192.0.2.${host}`] ?? null;
        counters[server % 3].inject('inside', frame(`192.0.2.${host}`, `203.0.113.${server}`, size));
        bytes[user] = (bytes[user] ?? 0) + size;
        packets[user] = (packets[user] ?? 0) + 1;
        flows.add(`${host} ${server}`);
      }
      const { now } = counters[0].net;
      await eventually(() => assert.ok(counters[0].net.now > now + 40_000));
    }
    await counters.stop();
    const alone = await box.start();
    await billed(mediator, bytes);
    const rows = await mediator.rows('usage');
    assert.deepEqual(totals(rows, ['user'], 'packets'), packets);
    if (how === 'one long period') assert.equal(totals(rows, ['service'], 'flows').web, flows.size);
    await eventually(async () => assert.deepEqual(await reasons(mediator), ['stop']));
    await alone.stop();
  });
}

test('all instances know a session once it is answered, and after a restart', async (t) => {
  const port = await unusedPort();
  const box = await machine(t, { radius: { feed: 'both', listen: '127.0.0.1', port } });
  const mediator = await box.mediator();
  const start = (user) =>
    execa('radclient', ['-r', '10', `127.0.0.1:${port}`, 'acct', RADIUS_SECRET], {
      input: `Acct-Status-Type = Start, User-Name = "${user}", Acct-Session-Id = "${user}", Framed-IP-Address = ${A}`,
    });
  await using before = await startAll(box, 2);
  await start('ann');
  for (const counter of before) counter.upload(A, 100);
  await start('line\u2028break');
  for (const counter of before) counter.upload(A, 200);
  await before.stop();
  await using after = await startAll(box, 2);
  after[1].upload(A, 400);
  await billed(mediator, { ann: 200, 'line\u2028break': 800 });
});

test('a request on the link counts for all, whichever instance it crosses', async (t) => {
  const box = await machine(t);
  const mediator = await box.mediator();
  await using counters = await startAll(box, 2);
  counters[1].radius({ status: 'start', user: 'ann', id: '1', address: A });
  await eventually(() => assert.equal(counters[0].counters.sessions, 1));
  // No period ends before the other instance has heard all that the first has said.
  for (const [index, counter] of counters.entries()) {
    counter.inject('outside', frame(SERVER, A, 100));
    await billed(mediator, { ann: 100 * (index + 1) });
  }
});

test('an instance that is away leaves a gap, and nothing is billed twice', async (t) => {
  const connect = t.mock.method(Socket.prototype, 'connect');
  const box = await machine(t, { users: { [A]: 'ann' } });
  const mediator = await box.mediator();
  await using counters = await startAll(box, 2);
  const [, second] = counters;
  second.upload(A, 100);
  await billed(mediator, { ann: 100 });

  const brokenAt = Date.now();
  for (const call of connect.mock.calls) if (call.arguments[0][0]?.path) call.this.destroy();
  second.upload(A, 200);
  await billed(mediator, { ann: 300 });
  await eventually(async () => assert.equal((await reasons(mediator))[0], 'crash'));
  const [gap] = await mediator.rows('gaps');
  assert.ok(Date.parse(gap.start) <= brokenAt && Date.parse(gap.end) > brokenAt, JSON.stringify(gap));
});
