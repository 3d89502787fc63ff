import assert from 'node:assert/strict';
import { test } from 'node:test';
import { icmp, tcp, udp } from '../../../support/frames.ts';
import { FAR, HOST, OTHER_HOST, only, reply, start } from '../../../support/routing/rig.ts';

const [FIN, SYN, RST, ACK] = [1, 2, 4, 16];

function exchange(rig, make, fields, answer = {}) {
  const sent = only(rig.send('inside', make({ from: HOST, to: FAR, ...fields })), { port: 'outside' });
  only(rig.send('outside', make(reply(sent, answer))), { port: 'inside' });
  return sent;
}

function establish(rig, fields) {
  exchange(rig, tcp, { ...fields, flags: SYN }, { flags: SYN | ACK });
  return exchange(rig, tcp, fields);
}

const SHORT_FLOWS = {
  'answered DNS queries': (rig, fields) => exchange(rig, udp, fields),
  'unanswered DNS queries': (rig, fields) =>
    only(rig.send('inside', udp({ ...fields, to: FAR })), { port: 'outside' }),
  'time requests': (rig, fields) => exchange(rig, udp, { ...fields, toPort: 123 }),
  'unanswered SYNs': (rig, fields) =>
    only(rig.send('inside', tcp({ ...fields, to: FAR, flags: SYN })), { port: 'outside' }),
  pings: (rig, { from, fromPort }) =>
    only(rig.send('inside', icmp({ from, to: FAR, echoId: fromPort })), { port: 'outside' }),
  'closed connections': (rig, fields) => {
    establish(rig, fields);
    exchange(rig, tcp, { ...fields, flags: FIN | ACK }, { flags: FIN | ACK });
  },
  'refused connections': (rig, fields) => exchange(rig, tcp, { ...fields, flags: SYN }, { flags: RST | ACK }),
};

for (const [name, shortFlow] of Object.entries(SHORT_FLOWS)) {
  test(`${name} lock nobody out of a host's share or the table, and end no flow that is in use`, async () => {
    for (const limit of [{ maxFlowsPerHost: 50 }, { maxFlows: 50 }]) {
      const rig = await start('nat', limit);
      const idle = establish(rig, { fromPort: 5000 });
      const keepAlive = () => exchange(rig, udp, { fromPort: 5060, toPort: 5060 });
      const phone = [1, 2, 3, 4].map(keepAlive)[0];
      for (let count = 0; count < 200; count++) {
        shortFlow(rig, { from: HOST, fromPort: 10_000 + count });
        rig.advance(500);
        if (count % 50 === 49) only(rig.send('outside', udp(reply(phone))), { to: HOST });
      }
      establish(rig, { fromPort: 6000 });
      establish(rig, { from: OTHER_HOST });
      only(rig.send('outside', tcp(reply(idle))), { to: HOST });
      assert(rig.counters.nat_flows <= 51);
    }
  });
}

test("in a full table, the host with the most flows makes room before another's older one goes", async () => {
  const rig = await start('nat', { maxFlows: 50 });
  const quiet = exchange(rig, udp, { from: OTHER_HOST, toPort: 3478 });
  for (let count = 0; count < 200; count++) {
    exchange(rig, udp, { fromPort: 10_000 + count, toPort: 123 });
    rig.advance(500);
  }
  only(rig.send('outside', udp(reply(quiet))), { to: OTHER_HOST });
});

test('flows that are in use bound each host and the table, until they close', async () => {
  const rig = await start('nat', { maxFlows: 30, maxFlowsPerHost: 20 });
  for (let fromPort = 1; fromPort <= 30; fromPort++)
    establish(rig, { from: fromPort > 20 ? OTHER_HOST : HOST, fromPort });
  rig.advance(3_600_000);
  for (const from of [HOST, OTHER_HOST]) only(rig.send('inside', udp({ from, to: FAR })), { icmp: '3/13' });
  assert.deepEqual([rig.counters.nat_drop_host_limit, rig.counters.nat_drop_table_full], [1, 1]);
  rig.send('inside', tcp({ from: HOST, fromPort: 1, to: FAR, flags: RST }));
  exchange(rig, udp, { from: OTHER_HOST });
});

test('when an address has no port left, a flow that is over gives up its own', async () => {
  const forwards = Array.from({ length: 4096 }, (_, at) => ({ protocol: 'udp', port: 1024 + at, to: HOST }));
  const rig = await start('nat', { forwards, maxFlows: 100_000, maxFlowsPerHost: 100_000 });
  // Without checksums, one frame serves for every port.
  const query = udp({ from: HOST, to: FAR }).fill(0, 40, 42);
  for (let port = 5120; port < 65_536; port += 2) {
    query.writeUInt16BE(port, 34);
    rig.arrive('inside', query);
  }
  rig.raw();
  const other = { from: OTHER_HOST, to: FAR, fromPort: 6000 };
  only(rig.send('inside', udp(other)), { icmp: '3/13' });
  rig.advance(12_000);
  exchange(rig, udp, other);
});
