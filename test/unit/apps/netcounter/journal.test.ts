import assert from 'node:assert/strict';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { Accounting } from '../../../../apps/netcounter/radius/accounting.ts';
import { Journal } from '../../../../apps/netcounter/radius/journal.ts';
import { decodeRequest } from '../../../../apps/netcounter/radius/packet.ts';
import { Sessions } from '../../../../apps/netcounter/radius/sessions.ts';
import { temporaryDirectory } from '../../../support/cli.ts';
import { RADIUS_SECRET } from '../../../support/netcounter/frames.ts';
import { Subscribers } from '../../../support/netcounter/subscribers.ts';
import { seeded } from '../../../support/random.ts';

const SENDER = { start: 26, end: 30 };
const RADIUS_AT = 42;
const clock = { seconds: 0 };

function restored(path) {
  const sessions = new Sessions({ limit: 1000, origin: 1e12, elapsed: () => clock.seconds * 1000 });
  const logged = [];
  return { sessions, logged, journal: new Journal(path, sessions, (line) => logged.push(line)) };
}

/** A line for each prefix that a session holds. */
function holdings({ live, shared }) {
  const describe = ({ prefix, kind, earliest, latest, session }) =>
    [prefix, kind, earliest, latest, shared.has(prefix), session.user, session.id, session.state].join(' ');
  return [...live].flatMap(({ claims }) => claims.filter(({ held }) => held).map(describe)).sort();
}

/** Lives through a history with lost requests, and calls `check` whenever the file is up to date. */
async function history(seconds, check = () => {}) {
  const path = join(temporaryDirectory(), 'sessions');
  const { sessions, journal } = restored(path);
  const accounting = new Accounting(sessions);
  const subscribers = new Subscribers(seeded(8), 15);
  for (clock.seconds = 1; clock.seconds <= seconds; clock.seconds++) {
    for (const frame of subscribers.step(clock.seconds)) {
      const sender = frame.toString('hex', SENDER.start, SENDER.end);
      accounting.handle(decodeRequest(frame.subarray(RADIUS_AT), RADIUS_SECRET), sender);
    }
    if (clock.seconds % 300 !== 0) continue;
    await journal.saved();
    check(sessions, path);
  }
  return { sessions, path };
}

test('at any time the file gives back who holds what, since when, and what is shared', async () => {
  await history(3000, (sessions, path) => {
    const copy = restored(path);
    assert.deepEqual([holdings(copy.sessions), copy.logged], [holdings(sessions), []]);
    assert.ok(sessions.live.size > 5);
  });
});

test('the lines of format 1 alone still tell most users, and no wrong one', async () => {
  const { sessions, path } = await history(900);
  const lines = readFileSync(path, 'utf8').split('\n');
  writeFileSync(path, lines.filter((line) => !/^\["(format|session|shared)"/.test(line)).join('\n'));
  const addresses = (some) =>
    holdings(some).flatMap((line) =>
      line.includes(' address ') ? line.replace(/ address( \S+){3}( \S+).*/, '$2') : [],
    );
  const [all, told] = [addresses(sessions), addresses(restored(path).sessions)];
  assert.deepEqual(
    told.filter((line) => !all.includes(line)),
    [],
  );
  assert.ok(told.length > all.length / 2, `${told.length} of ${all.length}`);
});

test('damaged lines never keep the whole ones after them from being read', async () => {
  const random = seeded(1);
  const { sessions, path } = await history(300);
  const whole = readFileSync(path);
  for (let round = 0; round < 50; round++) {
    writeFileSync(
      path,
      Buffer.concat([whole.subarray(0, 40), random.damage(whole.subarray(40)), whole.subarray(40)]),
    );
    const { sessions: copy, logged } = restored(path);
    assert.doesNotMatch(logged.join(), /cannot restore/);
    assert.ok(copy.live.size >= sessions.live.size - 4);
  }
});
