// The clients of the management port against Debian's servers. DHCP needs root, so test/e2e has it.
import assert from 'node:assert/strict';
import { once } from 'node:events';
import { connect } from 'node:net';
import { test } from 'node:test';
import { endpointOf, managementOf, routeProblems } from '../../../../overlay/formats/management.ts';
import { untilWindow } from '../../../../overlay/formats/window.ts';
import { answerJson, ManagementServer, vouchFor } from '../../../../overlay/services/server.ts';
import { encodeRequest, parseAnswer, TYPE } from '../../../../overlay/supervisor/management/dhcp-message.ts';
import { keepTime, serverTime } from '../../../../overlay/supervisor/management/ntp.ts';
import { forwardLog } from '../../../../overlay/supervisor/management/syslog.ts';
import { seeded } from '../../../support/random.ts';
import { startChrony, startRsyslog } from '../../../support/supervisor/daemons.ts';
import { quietLog } from '../../../support/supervisor/stand-ins.ts';
import { eventually } from '../../../support/wait.ts';

const random = seeded(13);

test("a wrong clock is stepped to chrony's time, and a right one slewed", async (t) => {
  using chrony = await startChrony();
  const firstMove = () => {
    const [stop, { promise, resolve }] = [new AbortController(), Promise.withResolvers()];
    const move = async (...args) => resolve(args);
    keepTime({ servers: [`127.0.0.1:${chrony.port}`], log: quietLog(), signal: stop.signal, move });
    return promise.finally(() => stop.abort());
  };
  const [how, offset] = await firstMove();
  assert.equal(how, Math.abs(offset) > 500 ? 'step' : 'slew');
  assert.ok(Math.abs(offset) < 3000);
  for (const now of [0, Date.UTC(2090, 0)]) {
    const before = Date.now();
    t.mock.timers.enable({ apis: ['Date'], now });
    const [how, offset] = await firstMove();
    t.mock.timers.reset();
    assert.ok(how === 'step' && now + offset >= before - 1 && now + offset <= Date.now() + 1);
  }
});

test('only an answer to the question, from a server that knows the time, counts; it may lie after 2036', () => {
  const cookie = random.bytes(8);
  const answer = (flags, stratum, seconds) => {
    const time = Buffer.from(`${seconds.toString(16).padStart(8, '0')}80000000`, 'hex');
    return Buffer.concat([Buffer.of(flags, stratum), Buffer.alloc(22), cookie, time, time]);
  };
  assert.equal(serverTime(answer(0x24, 2, 1), cookie), Date.parse('2036-02-07T06:28:17.500Z'));
  for (const packet of [answer(0xe4, 2, 1), answer(0x24, 0, 1), answer(0x23, 2, 1), answer(0x24, 16, 1)])
    assert.equal(serverTime(packet, cookie), undefined);
  assert.equal(serverTime(answer(0x24, 2, 1), random.bytes(8)), undefined);
  for (let round = 0; round < 500; round++)
    assert.ok(Number.isFinite(serverTime(random.damage(answer(0x24, 2, 1)), cookie) ?? 0));
});

test('rsyslog gets all by TLS, only events by UDP, and nothing under another fingerprint', async (t) => {
  using rsyslog = await startRsyslog();
  const forward = (hostName, fingerprint) => {
    const log = quietLog();
    log.ring.add('stdout', 'a sécret');
    log.add('failure', 'the application hung');
    forwardLog({ server: `127.0.0.1:${rsyslog.port}`, fingerprint, hostName, log, signal: t.signal });
    return log;
  };
  forward('tls', rsyslog.fingerprint);
  forward('udp');
  const deceived = forward('other', 'ab'.repeat(32));
  await eventually(() => {
    assert.match(deceived.problems.get('syslog'), /fingerprint is another/);
    assert.deepEqual(rsyslog.lines().sort(), [
      'imtcp err tls failure the application hung',
      'imtcp info tls stdout a sécret',
      'imudp err udp failure the application hung',
    ]);
  });
});

test('a damaged DHCP answer gives a usable lease or none', () => {
  const request = { type: TYPE.request, xid: random.bytes(4), mac: random.bytes(6), hostName: 'pop' };
  const options = '350105 3604c0000201 0104ffffff00 330400000e10 0308c6336401c0000201 0604c0000235 ff';
  const answer = Buffer.concat([
    encodeRequest(request).subarray(0, 240),
    Buffer.from(options.replaceAll(' ', ''), 'hex'),
  ]);
  answer.fill(2, 0, 1).set([192, 0, 2, 77], 16);
  assert.deepEqual(parseAnswer(answer, request), {
    ...{ address: '192.0.2.77/24', gateway: '192.0.2.1', dns: ['192.0.2.53'], server: '192.0.2.1' },
    times: { renew: 1800, rebind: 3150, end: 3600 },
  });
  assert.equal(parseAnswer(answer, { ...request, xid: random.bytes(4) }), undefined);
  for (let round = 0; round < 2000; round++) {
    const damaged = Buffer.concat([answer.subarray(0, 240), random.damage(answer.subarray(240))]);
    const lease = parseAnswer(damaged, request);
    if (typeof lease !== 'object') continue;
    assert.deepEqual([...routeProblems({ ...lease, dns: [] })], []);
    assert.ok(lease.times.renew > 0 && lease.times.renew <= lease.times.end);
  }
});

test('addresses and routes that cannot work are named', () => {
  const problem = (management, channel) => [...routeProblems(management, channel)][0]?.message ?? '';
  const address = '192.0.2.10/24';
  for (const wrong of [
    '192.0.2.0/24',
    '192.0.2.255/24',
    '127.0.0.2/8',
    '224.0.0.1/24',
    '::1/128',
    'ff02::1/64',
  ])
    assert.match(problem({ address: wrong }), /network, broadcast, loopback or multicast/);
  assert.match(problem({ address, gateway: '198.51.100.1' }), /no neighbour/);
  assert.match(problem({ address }, 'http://198.51.100.1/'), /update\.channel.*no gateway/);
  assert.match(problem({ address, gateway: '192.0.2.1' }, 'https://cdn.example/'), /dns lists no server/);
  assert.match(problem({ address, ntp: ['[2001:db8::1]:123'] }), /another IP version/);
  assert.match(problem({ dhcp: true, syslog: { server: 'logs:70000' } }), /no port 70000/);
  const fine = [
    { address: '192.0.2.0/31' },
    { address: '2001:db8::5/64', gateway: 'fe80::1' },
    { dhcp: true, ntp: ['pool'] },
  ];
  assert.deepEqual(
    fine.map((management) => problem(management)),
    ['', '', ''],
  );
  assert.deepEqual(endpointOf('2001:db8::1', 123), { host: '2001:db8::1', port: 123 });

  const board = { ports: { management: 'em0' }, management: { address, dhcp: true, port: 80 } };
  assert.deepEqual(managementOf(board), { dhcp: true, port: 80 });
  assert.equal(managementOf(board, { management: { address: '192.0.2.11/24' } }).address, '192.0.2.11/24');
});

test('a window may span midnight and the end of the week, in any time zone', () => {
  const hoursUntil = (window, time) => untilWindow(window, Date.parse(time)) / 3600_000;
  const saturdayNight = { days: ['sat'], from: '23:00', to: '02:00' };
  const times = ['2026-07-04T22:00Z', '2026-07-04T23:00Z', '2026-07-05T01:59Z', '2026-07-05T02:00Z'];
  assert.deepEqual(
    times.map((time) => hoursUntil(saturdayNight, time)),
    [1, 0, 0, 165],
  );
  const berlin = { from: '02:00', to: '04:00', timeZone: 'Europe/Berlin' };
  assert.deepEqual(
    ['2026-07-01T00:00Z', '2026-01-01T00:00Z'].map((time) => hoursUntil(berlin, time)),
    [0, 1],
  );
});

test('idle and slow clients push out only each other, never a signed request or a newcomer', async (t) => {
  const server = new ManagementServer();
  const signed = Promise.withResolvers();
  server.route('GET', '/status', (_, response) => answerJson(response, 200, 'here'));
  server.route('GET', '/signed', (request, response) => signed.resolve([vouchFor(request), response][1]));
  const listener = await server.listen('127.0.0.1', 0);
  t.after(() => listener.close().closeAllConnections());
  const { port } = listener.address();
  const waiting = fetch(`http://127.0.0.1:${port}/signed`);
  const response = await signed.promise;
  for (let count = 0; count < 200; count++) {
    const socket = connect(port, '127.0.0.1').on('error', () => {});
    if (count % 2) socket.write('GET /status HT');
    await once(listener, 'connection');
  }
  assert.equal(await (await fetch(`http://127.0.0.1:${port}/status`)).json(), 'here');
  answerJson(response, 200, 'still here');
  assert.equal(await (await waiting).json(), 'still here');
});
