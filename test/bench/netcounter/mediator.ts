// How fast NetMediator stores and sums records, with SQLite.
import assert from 'node:assert/strict';
import { statSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { formatSize } from '../../../apps/lib/config/format-size.ts';
import { batch, localMediator, MINUTE, NOON, record, sum } from '../../support/netmediator/mediator.ts';

const USERS = 10_000;
const PERIODS = 24;
const MEASURES = { bitRate: 1_234_567, interArrival: [900, 80, 700, 60, 50, 4, 3, 0] };

async function seconds(work) {
  const began = performance.now();
  await work();
  return (performance.now() - began) / 1000;
}

export async function mediatorLoad() {
  const mediator = await localMediator({ after() {} });
  const records = Array.from({ length: USERS * 4 }, (_, index) =>
    record(
      `user${index >> 2}@example.net`,
      index & 2 ? 'web' : 'dns',
      index & 1 ? 'up' : 'down',
      1000 + index,
      MEASURES,
    ),
  );
  const batches = Array.from({ length: PERIODS }, (_, index) =>
    batch({ sequence: index + 1, start: NOON + index * 5 * MINUTE }, records),
  );
  const count = records.length * PERIODS;
  const range = 'from=2026-03-01&to=2026-03-02';
  const times = {
    store: await seconds(async () => {
      for (const one of batches) assert.equal(await mediator.send('pop', one), 'stored');
    }),
    export: await seconds(async () =>
      assert.equal(sum(await mediator.rows('usage', range)), sum(records) * PERIODS),
    ),
    page: await seconds(async () => assert.ok((await mediator.get(`/?${range}`)).ok)),
    "one user's page": await seconds(async () =>
      assert.ok((await mediator.get(`/?${range}&user=user7@example.net`)).ok),
    ),
  };
  await mediator.close();
  const { size } = statSync(join(dirname(mediator.config), 'netmediator.db'));
  console.log(`NetMediator with ${count} records of ${USERS} users, in ${formatSize(size)} of SQLite:`);
  for (const [name, time] of Object.entries(times)) console.log(`  ${name}: ${time.toFixed(2)} s`);
}
