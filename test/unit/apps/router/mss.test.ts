import assert from 'node:assert/strict';
import { test } from 'node:test';
import { ip, tcp, words } from '../../../support/frames.ts';
import { FAR, FAR6, HOST, HOST6, only, PUBLIC, reply, start } from '../../../support/routing/rig.ts';

const [SYN, ACK] = [2, 16];
const mss = (size) => [2, 4, ...words(size)];
const optionsOf = ({ payload }) => [...payload.subarray(20)];

// The outside link has an MTU of 1400.
for (const [app, from, to, most] of [
  ['router', HOST, FAR, 1360],
  ['router', HOST6, FAR6, 1340],
  ['nat', HOST, FAR, 1360],
]) {
  test(`${app} clamps both SYNs between ${from} and ${to}, wherever the option lies`, async () => {
    const rig = await start(app);
    for (const place of [
      (size) => mss(size),
      (size) => [1, ...mss(size), 3, 3, 7],
      (size) => [4, 2, ...mss(size), 0, 0],
    ]) {
      for (const size of [536, most, most + 1, 1460, 65_535]) {
        const tcpOptions = place(size);
        const syn = only(rig.send('inside', tcp({ from, to, flags: SYN, tcpOptions })));
        const answer = only(rig.send('outside', tcp(reply(syn, { flags: SYN | ACK, tcpOptions }))));
        assert.deepEqual([syn, answer].map(optionsOf), Array(2).fill(place(Math.min(size, most))));
      }
    }
  });
}

test('lsnat clamps too', async () => {
  const web = { address: PUBLIC, port: 80, servers: [{ address: HOST }], health: { type: 'none' } };
  const rig = await start('lsnat', { services: { web } });
  const syn = only(rig.send('outside', tcp({ from: FAR, to: PUBLIC, flags: SYN, tcpOptions: mss(1460) })));
  assert.deepEqual(optionsOf(syn), mss(1360));
});

test('what is no SYN, is signed or is malformed stays as it is, and so does all with clampMss off', async () => {
  const [on, off] = [await start('router'), await start('router', { clampMss: false })];
  for (const [rig, flags, tcpOptions] of [
    [off, SYN, mss(1460)],
    [on, ACK, mss(1460)],
    [on, SYN, [...mss(1460), 29, 4, 1, 1]],
    [on, SYN, [1, 1, 2, 4]],
    [on, SYN, [2, 0, 5, 180]],
  ]) {
    assert.deepEqual(
      optionsOf(only(rig.send('inside', tcp({ from: HOST, to: FAR, flags, tcpOptions })))),
      tcpOptions,
    );
  }
});

test('a SYN is found behind IPv6 extension headers, and left alone behind AH', async () => {
  const rig = await start('router');
  const ends = { from: HOST6, to: FAR6 };
  const segment = (size) => tcp({ ...ends, flags: SYN, tcpOptions: mss(size) }).subarray(54);
  for (const [protocol, expected] of [
    [60, 1340],
    [51, 1440],
  ]) {
    const payload = Buffer.concat([words(0x0600, 0x0104, 0, 0), segment(1440)]);
    assert.deepEqual(
      only(rig.send('inside', ip({ ...ends, protocol, payload }))).payload.subarray(8),
      segment(expected),
    );
  }
});
