import assert from 'node:assert/strict';
import { test } from 'node:test';
import { tcp, udp } from '../../../support/frames.ts';
import { seeded } from '../../../support/random.ts';
import { historyOf, lsnatBox, play } from '../../../support/routing/histories.ts';
import {
  answerPings,
  batter,
  FAR,
  HOST,
  OTHER_HOST,
  only,
  PUBLIC,
  reply,
  start,
} from '../../../support/routing/rig.ts';

const [FIN, SYN, RST, ACK] = [1, 2, 4, 16];
const CALL = { from: FAR, to: PUBLIC, toPort: 80 };

function balancer(fields = {}, weight = 1) {
  const servers = [
    { address: HOST, weight },
    { address: OTHER_HOST, port: 8080 },
  ];
  return start('lsnat', {
    services: { web: { address: PUBLIC, port: 80, servers, health: { type: 'none' }, ...fields } },
  });
}

const call = (rig, fromPort, fields) =>
  only(rig.send('outside', tcp({ ...CALL, fromPort, flags: SYN, ...fields })));

test('round-robin follows the weights, a session stays, and answers come from the virtual address', async () => {
  const rig = await balancer({}, 2);
  const calls = [1, 2, 3, 4, 5, 6].map((port) => call(rig, port));
  assert.deepEqual(
    calls.map(({ to }) => to),
    [HOST, OTHER_HOST, HOST, HOST, OTHER_HOST, HOST],
  );
  call(rig, 2);
  only(rig.send('inside', tcp(reply(calls[1]))), { from: PUBLIC, fromPort: 80, to: FAR });
  only(rig.send('outside', tcp({ ...CALL, fromPort: 2 })), { from: FAR, to: OTHER_HOST, toPort: 8080 });
  assert.deepEqual([rig.counters.lsnat_web_0_sessions, rig.counters.lsnat_web_1_sessions], [4, 2]);
  only(rig.send('inside', udp({ from: HOST, to: FAR })), { from: HOST });
});

test('least-sessions counts only those that are open', async () => {
  const rig = await balancer({ method: 'least-sessions' });
  const calls = [1, 2, 3, 4, 5, 6].map((port) => call(rig, port));
  for (const made of calls.filter(({ to }) => to === HOST))
    rig.send('inside', tcp(reply(made, { flags: RST })));
  assert.deepEqual(
    [7, 8, 9].map((port) => call(rig, port).to),
    [HOST, HOST, HOST],
  );
});

test('source-hash keeps a client to one server, in proportion to the weights', async () => {
  const rig = await balancer({ method: 'source-hash' }, 3);
  let heavy = 0;
  for (let client = 0; client < 1000; client++) {
    const from = `10.0.${client >> 8}.${client & 255}`;
    const { to } = call(rig, 1, { from });
    assert.equal(call(rig, 2, { from }).to, to);
    if (to === HOST) heavy++;
  }
  assert(Math.abs(heavy - 750) < 50, `${heavy}`);
});

test('a server that falls silent loses its sessions but the established ones, and rises again', async () => {
  const rig = await balancer({ health: { type: 'ping' } });
  answerPings(rig, 4, HOST, OTHER_HOST);
  const [established, , waiting] = [1, 2, 3].map((port) => call(rig, port));
  assert.deepEqual([established.to, waiting.to], [HOST, HOST]);
  rig.send('inside', tcp(reply(established, { flags: SYN | ACK })));
  call(rig, 1, { flags: ACK });
  answerPings(rig, 2, OTHER_HOST);
  assert.equal(rig.counters.lsnat_web_0_up, 1);
  answerPings(rig, 1, OTHER_HOST);
  assert.match(rig.logged.at(-1), /192\.168\.1\.2:80 is down \(no answer\)/);
  assert.deepEqual(
    [call(rig, 1, { flags: ACK }).to, call(rig, 3).to, call(rig, 4).to],
    [HOST, OTHER_HOST, OTHER_HOST],
  );
  answerPings(rig, 3);
  assert.deepEqual(rig.send('outside', tcp({ ...CALL, flags: SYN })), []);
  assert.equal(rig.counters.lsnat_drop_no_server, 1);
  answerPings(rig, 2, HOST);
  assert.equal(call(rig, 5).to, HOST);
});

for (const [answer, verdict] of [
  ['HTTP/1.1 302 Found\r\n'],
  ['HTTP/1.0 503 No\r\n', /status 503/],
  ['SSH-2.0-OpenSSH_9\r\n', /not HTTP/],
]) {
  test(`an HTTP check that hears ${answer.trim()}, a byte at a time`, async () => {
    const rig = await balancer({ servers: [{ address: HOST }], health: { type: 'http', path: '/ok' } });
    const syn = rig.greeting.find(({ protocol }) => protocol === 6);
    const acknowledgment = (syn.payload.readUInt32BE(4) + 1) >>> 0;
    const sent = rig.send('inside', tcp(reply(syn, { flags: SYN | ACK, acknowledgment })));
    assert.match(sent.map(({ payload }) => payload).join(), /GET \/ok HTTP\/1\.1\r\nHost: 192\.0\.2\.1\r\n/);
    rig.send(
      'inside',
      ...[...answer].map((payload, at) => tcp(reply(syn, { sequence: 1 + at, acknowledgment, payload }))),
    );
    rig.advance(2500);
    assert.match(rig.logged.join(), verdict ?? /^$/);
  });
}

test('in any history, a new connection reaches a server that is up, and no other connection notices', async () => {
  for (const seed of [1, 2]) {
    const outcomes = await play(historyOf(seed, 250, { bothUp: true, waits: true }), await lsnatBox());
    assert.deepEqual(
      outcomes.filter(({ result }) => !/^(connected|delivered|absent|done)/.test(result)),
      [],
    );
    assert(outcomes.filter(({ result }) => result === 'delivered').length > 10);
  }
});

function establish(rig, fromPort) {
  const made = call(rig, fromPort);
  only(rig.send('inside', tcp(reply(made, { flags: SYN | ACK }))));
  return call(rig, fromPort, { flags: ACK });
}

test('connections that a dead server left behind do not count against it when it returns', async () => {
  const rig = await balancer({ method: 'least-sessions', health: { type: 'ping' } });
  answerPings(rig, 4, HOST);
  for (let port = 1; port <= 10; port++) assert.equal(establish(rig, port).to, HOST);
  answerPings(rig, 4);
  answerPings(rig, 4, HOST, OTHER_HOST);
  assert.deepEqual([call(rig, 11).to, call(rig, 12).to].sort(), [HOST, OTHER_HOST]);
});

test('in a full table, connections that fell silent make room, and those in use do not', async () => {
  const servers = [{ address: HOST }];
  const web = { address: PUBLIC, port: 80, servers, health: { type: 'none' } };
  const rig = await start('lsnat', { maxFlows: 16, services: { web } });
  const made = Array.from({ length: 16 }, (_, at) => establish(rig, at + 1));
  assert.deepEqual(rig.send('outside', tcp({ ...CALL, fromPort: 99, flags: SYN })), []);
  rig.advance(300_000);
  for (const kept of made.slice(0, 8)) only(rig.send('inside', tcp(reply(kept))));
  for (let port = 100; port < 108; port++) establish(rig, port);
  for (const kept of made.slice(0, 8)) only(rig.send('inside', tcp(reply(kept))), { from: PUBLIC });
});

test('the FIN of an earlier connection does not help to close a new one from the same port', async () => {
  const rig = await balancer();
  establish(rig, 1);
  call(rig, 1, { flags: FIN | ACK });
  rig.send('inside', tcp(reply(establish(rig, 1), { flags: FIN | ACK })));
  rig.advance(600_000);
  assert.equal(rig.counters.nat_flows, 1);
});

test('one UDP port may call two services of one server', async () => {
  const service = (port) => ({
    protocol: 'udp',
    address: PUBLIC,
    port,
    servers: [{ address: HOST, port: 53 }],
  });
  const rig = await start('lsnat', { services: { a: service(53), b: service(5353) } });
  const asked = [53, 5353].map((toPort) => only(rig.send('outside', udp({ ...CALL, toPort }))));
  for (const [at, fromPort] of [53, 5353].entries()) {
    only(rig.send('inside', udp(reply(asked[at]))), { from: PUBLIC, fromPort, toPort: 40000 });
  }
});

test('damaged packets are survived and counted', async () => {
  const samples = [
    ['outside', tcp({ ...CALL, flags: SYN })],
    ['outside', tcp(CALL)],
    ['inside', tcp({ from: HOST, fromPort: 80, to: FAR, toPort: 40000 })],
  ];
  batter(await balancer(), seeded(1), samples, 1000);
});
