// Bills against the truth of a simulation. NETTAP_SEED gives other histories.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { frame } from '../../../support/netcounter/frames.ts';
import { SERVER, SERVER6, startCounter } from '../../../support/netcounter/rig.ts';
import { Subscribers } from '../../../support/netcounter/subscribers.ts';
import { seeded } from '../../../support/random.ts';

const SECONDS = 6000;
/** Each user sends to a port of their own, so a record's service tells whose the packets truly were. */
const services = Object.fromEntries(
  Array.from({ length: 18 }, (_, user) => [`user${user}@example.net`, [user + 1]]),
);

/** Packets by where they went. No address is used before a request with it has arrived: nobody could know whose it is. */
async function simulate(loss) {
  const counter = await startCounter({ services, period: '1d', limits: { sessions: 1000, records: 1000 } });
  const subscribers = new Subscribers(seeded(16), loss);
  for (let now = 1; now <= SECONDS; now++) {
    counter.advance(1000);
    for (const request of subscribers.step(now)) counter.inject('inside', request);
    if (now % 5 !== 0) continue;
    for (const { user, announced } of subscribers.online.values()) {
      for (const address of announced) {
        const server = address.includes(':') ? SERVER6 : SERVER;
        counter.inject('inside', frame(address, server, 100, [40_000, services[user][0]]));
      }
    }
  }
  await counter.stop();
  const packets = { right: 0, wrong: 0, unbilled: 0 };
  for (const { user, service, packets: count } of counter.emitted.filter(
    (record) => services[record.service],
  )) {
    packets[user === service ? 'right' : user === null ? 'unbilled' : 'wrong'] += count;
  }
  return packets;
}

for (const loss of [0, 15]) {
  test(`with late and repeated requests and ${loss}% lost, nobody pays for another's traffic`, async (t) => {
    const { right, wrong, unbilled } = await simulate(loss);
    t.diagnostic(JSON.stringify({ right, wrong, unbilled }));
    assert.equal(wrong, 0);
    assert.ok(right > 10_000 && unbilled <= right / 100, `${unbilled} packets unbilled, ${right} billed`);
  });
}
