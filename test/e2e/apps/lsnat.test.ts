import assert from 'node:assert/strict';
import { test } from 'node:test';
import { skipWithoutRoot } from '../../support/namespace.ts';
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
