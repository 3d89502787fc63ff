import assert from 'node:assert/strict';
import { test } from 'node:test';
import { skipWithoutRoot } from '../../support/namespace.ts';
import { historyOf, lsnatBox, play } from '../../support/routing/histories.ts';
import { netfilterBox } from '../../support/routing/netfilter.ts';
import { curl, FAR, FILE, network, nginx } from '../../support/routing/network.ts';
import { eventually } from '../../support/wait.ts';

const SERVERS = ['192.168.1.2', '192.168.1.3'];

test('lsnat shares requests between two nginx servers, of which one stops and returns', {
  skip: skipWithoutRoot(),
}, async () => {
  const service = (port, type) => ({
    address: '192.0.2.1',
    port,
    servers: SERVERS.map((address) => ({ address, port: 8080 })),
    health: { type, interval: '1s', fall: 3, rise: 1 },
  });
  await using net = await network('lsnat', {
    services: { http: service(80, 'http'), tcp: service(81, 'tcp') },
  });
  const { inside, far, running } = net;
  const [, stopSecond] = await Promise.all(SERVERS.map((address) => nginx(inside, `${address}:8080`)));

  const expect = async (...up) => {
    const states = () =>
      ['http', 'tcp'].map((name) =>
        SERVERS.filter((_, index) => running.counters[`lsnat_${name}_${index}_up`]),
      );
    await eventually(() => assert.deepEqual(states(), [up, up]));
    for (const port of [80, 81]) {
      const answers = [];
      for (let count = 0; count < 6; count++) answers.push(String(await curl(far, `192.0.2.1:${port}`)));
      assert.deepEqual(
        answers.sort(),
        up.flatMap((address) => Array(6 / up.length).fill(`${address} ${FAR}`)),
      );
    }
    assert(FILE.equals(await curl(far, '192.0.2.1/file')));
  };
  await expect(...SERVERS);
  await stopSecond();
  await expect(SERVERS[0]);
  assert.match(running.stderr, /the server 192\.168\.1\.3:8080 is down \(refused\)/);
  await nginx(inside, `${SERVERS[1]}:8080`);
  await expect(...SERVERS);
});

/** Why the last of these events went as it did here and on Linux, or undefined. */
function explain(events, ours, theirs) {
  if (!/^(connected|delivered|absent|done)/.test(ours)) return undefined;
  if (ours === theirs) return 'alike';
  const { ends } = events.at(-1);
  const calls = events
    .slice(0, -1)
    .filter(({ kind, ends: other }) => kind === 'connect' && other.fromPort === ends.fromPort);
  const calledBefore = calls.some((call) => call.ends.to === ends.to);
  if (theirs === 'sent to a dead server' && calledBefore) return "Linux keeps an old flow's server";
  if (theirs === 'absent' && calledBefore) return 'so the connection was never made there';
  const shared = calls.some((call) => call.ends.to !== ends.to);
  if (shared && ours.startsWith('connected') && theirs.startsWith('connected'))
    return 'another flow holds the port in only one';
}

test("lsnat differs from Linux's NAT only in the ways that the manual explains", {
  skip: skipWithoutRoot(),
}, async (t) => {
  using linux = await netfilterBox();
  const history = historyOf(1, 400);
  const [ours, theirs] = [await play(history, await lsnatBox()), await play(history, linux)];
  const counts = {};
  for (const at of history.keys()) {
    const reason = explain(history.slice(0, at + 1), ours[at].result, theirs[at].result);
    assert(reason, `event ${at}, ${history[at].kind}: ${ours[at].result}, and on Linux ${theirs[at].result}`);
    counts[reason] = (counts[reason] ?? 0) + 1;
  }
  t.diagnostic(JSON.stringify(counts));
  assert(counts.alike > history.length / 2);
});
