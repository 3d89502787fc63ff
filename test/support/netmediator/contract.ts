// What a mediator must do on any database. `start(t, fields)` gives one with an empty database.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { gunzipSync, gzipSync } from 'node:zlib';
import { seeded } from '../random.ts';
import { batch, MINUTE, NOON, record, sum } from './mediator.ts';

const PERIOD = 5 * MINUTE;
const iso = (time) => new Date(time).toJSON();
const web = (bytes, user = 'ann') => [record(user, 'web', 'down', bytes)];
/** The batch of a run's `index`th period after noon. */
const nth = (run, index, records, more = {}) =>
  batch({ run, sequence: index + 1, since: NOON, start: NOON + index * PERIOD, ...more }, records);

export function mediatorContract(start) {
  test('a batch is stored once, however often and under whatever name it is sent', async (t) => {
    const mediator = await start(t);
    const data = nth('r', 0, web(1000));
    const results = await Promise.all(Array.from({ length: 6 }, () => mediator.send('pop', data)));
    assert.deepEqual(results.sort(), [...Array(5).fill('duplicate'), 'stored']);
    assert.equal(await mediator.send('renamed', data), 'duplicate');
    const line = { user: 'ann', service: 'web', class: 'standard', direction: 'down' };
    assert.deepEqual(await mediator.rows('usage'), [
      {
        start: iso(NOON),
        end: iso(NOON + PERIOD),
        ...line,
        bytes: 1000,
        packets: 2,
        flows: 1,
        bitRate: null,
      },
    ]);
  });

  test('a damaged batch stores nothing, is reported, and does not block the whole one', async (t) => {
    const mediator = await start(t);
    const records = Array.from({ length: 1200 }, (_, index) => record(`u${index}`, 'web', 'up', 10));
    const whole = batch({}, records);
    const bad = [
      whole.subarray(0, -20),
      gzipSync(gunzipSync(whole).subarray(0, -1)),
      batch({ records: 1201 }, records),
      batch({ records: 1199 }, records),
      batch({ end: NOON - 1 }),
      Buffer.alloc(0),
      gzipSync('x'.repeat(10_000_000)),
      ...[{ bytes: -1 }, { bytes: 1.5 }, { user: 'a\0' }, { user: '' }, { direction: 'left' }].map((fault) =>
        batch({}, [...records, record('ann', 'web', 'up', 1, fault)]),
      ),
    ];
    await mediator.report('pop', { run: 'run', sequence: 1 });
    for (const data of bad) assert.equal(await mediator.send('pop', data), 'damaged');
    assert.deepEqual(await mediator.rows('usage'), []);
    const [{ damaged, missing }] = await mediator.rows('counters');
    assert.deepEqual({ damaged, missing }, { damaged: bad.length, missing: 1 });
    await assert.rejects(mediator.send('pop', batch({ format: 2 })), /400.*format 2/);
    assert.equal(await mediator.send('pop', whole), 'stored');
    assert.equal(sum(await mediator.rows('usage')), 12_000);
  });

  test('sums stay exact past 2^53', async (t) => {
    const mediator = await start(t);
    for (let index = 0; index < 3; index++) await mediator.send('pop', nth('r', index, web(2 ** 53 - 1)));
    const exact = String(3n * (2n ** 53n - 1n));
    assert.match(await (await mediator.get('/v1/usage.jsonl')).text(), new RegExp(`"bytes":${exact},`));
    assert.match(await (await mediator.get('/v1/usage.csv')).text(), new RegExp(`,${exact},`));
  });

  test('any way of summing gives the same total, and ranges split it without overlap', async (t) => {
    const mediator = await start(t);
    const random = seeded(7);
    const users = [null, 'ann', 'Ann', 'bob', "x'); DROP TABLE records; --", 'what?', 'zoë 😀'];
    const expected = new Map(users.map((user) => [user, 0]));
    for (let index = 0; index < 30; index++) {
      const records = users.flatMap((user) =>
        ['web', 'dns'].map((service) =>
          record(user, service, random.pick(['up', 'down']), random.below(2 ** 40)),
        ),
      );
      for (const { user, bytes } of records) expected.set(user, expected.get(user) + bytes);
      await mediator.send(`pop${index % 2}`, nth(`r${index % 2}`, index, records));
    }
    const total = [...expected.values()].reduce((a, b) => a + b);
    const perUser = await mediator.rows('usage', 'by=user');
    assert.deepEqual(new Map(perUser.map(({ user, bytes }) => [user, bytes])), expected);
    for (const [query, count] of [
      ['by=', 1],
      ['by=&step=1h', 3],
      ['by=counter,service', 4],
      ['by=user&step=5m', 210],
    ]) {
      const rows = await mediator.rows('usage', query);
      assert.deepEqual([rows.length, sum(rows)], [count, total], query);
    }
    const halves = ['to=2026-03-01T13:00', `from=${encodeURIComponent('2026-03-01T14:00+01:00')}`];
    const [before, after] = await Promise.all(halves.map((query) => mediator.rows('records', query)));
    assert.deepEqual([before.length, sum(before) + sum(after)], [12 * 14, total]);
    for (const [user, bytes] of expected) {
      assert.equal(sum(await mediator.rows('usage', `user=${encodeURIComponent(user ?? '')}`)), bytes);
    }
  });

  test('bit rates combine by active time, and new measures pass through', async (t) => {
    const mediator = await start(t);
    const first = { activeBytes: 1000, activeMicros: 1e6, largest: 1500, interArrival: [1, 0] };
    await mediator.send('pop', nth('r', 0, [record('ann', 'web', 'up', 1000, first)]));
    await mediator.send(
      'pop',
      nth('r', 1, [record('ann', 'web', 'up', 9, { activeBytes: 9000, activeMicros: 3e6 })]),
    );
    assert.equal((await mediator.rows('usage'))[0].bitRate, 20_000);
    assert.deepEqual((await mediator.rows('records'))[0].measures, { largest: 1500, interArrival: [1, 0] });
  });

  test('the first matching rule classifies or excludes, and nothing vanishes', async (t) => {
    const rules = [
      { user: 'boss@staff.net', class: 'vip' },
      { user: ['*@staff.net', null], exclude: true },
      { service: ['dns', 'mail'], direction: 'down', class: 'free' },
      { counter: 'local-*', class: 'local' },
    ];
    const mediator = await start(t, { rules });
    const records = [
      record('boss@staff.net', 'web', 'up', 1),
      record('eve@staff.net', 'web', 'up', 2),
      record('eve@staffXnet', 'web', 'up', 4),
      record(null, 'web', 'up', 8),
      record('ann', 'dns', 'down', 16),
      record('ann', 'dns', 'up', 32),
    ];
    await mediator.send('pop', nth('a', 0, records));
    await mediator.send('local-1', nth('b', 0, web(64)));
    const sums = async (query) =>
      Object.fromEntries(
        (await mediator.rows('usage', query)).map((row) => [row.class ?? row.verdict, row.bytes]),
      );
    assert.deepEqual(await sums('by=class'), { vip: 1, standard: 36, free: 16, local: 64 });
    assert.deepEqual(await sums('by=&all'), { billed: 117, excluded: 10 });
  });

  test('of two counters on a link, one is billed for each period', async (t) => {
    const mediator = await start(t, { links: { uplink: ['a', 'b'] } });
    const billed = async () =>
      (await mediator.rows('records')).map(({ counter, bytes }) => `${counter} ${bytes}`);
    // The second counter's clock is a little behind, so it sees the same packets across other borders.
    for (const [index, bytes] of [90, 205, 5, 400, 500].entries())
      await mediator.send('b', nth('b', index, web(bytes)));
    await mediator.send('a', nth('a1', 0, web(100)));
    await mediator.send('a', nth('a1', 1, web(200)));
    // The first saw nothing in the third period, and was down for a part of the fourth.
    await mediator.send('a', nth('a1', 3, web(30), { end: NOON + 3 * PERIOD + MINUTE }));
    const since = NOON + 3 * PERIOD + 2 * MINUTE;
    await mediator.send('a', nth('a2', 3, web(300), { since, start: since, end: NOON + 4 * PERIOD }));
    await mediator.send('a', nth('a2', 4, web(500), { since }));
    await mediator.send('elsewhere', nth('c', 4, web(7)));
    assert.deepEqual(await billed(), ['a 100', 'a 200', 'b 400', 'a 500', 'elsewhere 7']);
    const all = await mediator.rows('usage', 'by=&all');
    assert.deepEqual(all.map(({ verdict, bytes }) => `${verdict} ${bytes}`).sort(), [
      'billed 1207',
      'duplicate 1130',
    ]);
  });

  test('days and months follow the time zone, through both changes of the clocks', async (t) => {
    const mediator = await start(t, { zone: 'Europe/Berlin' });
    const hours = [
      '03-28T22',
      '03-28T23',
      '03-29T21',
      '03-29T22',
      '03-31T22',
      '10-24T22',
      '10-25T22',
      '10-25T23',
    ];
    for (const [index, hour] of hours.entries()) {
      await mediator.send('pop', nth('r', index, web(2 ** index), { start: Date.parse(`2026-${hour}:30Z`) }));
    }
    const lines = async (query) =>
      (await mediator.rows('usage', query)).map(({ start, end, bytes }) =>
        `${start} ${end} ${bytes}`.replace(/2026-|T00:00:00.000/g, ''),
      );
    const days = [
      ...['03-28+01:00 03-29+01:00 1', '03-29+01:00 03-30+02:00 6', '03-30+02:00 03-31+02:00 8'],
      ...['04-01+02:00 04-02+02:00 16', '10-25+02:00 10-26+01:00 96', '10-26+01:00 10-27+01:00 128'],
    ];
    for (const query of ['step=day', 'step=1d&from=2000-01&to=2999-01'])
      assert.deepEqual(await lines(query), days);
    assert.deepEqual(await lines('step=month&from=2026-03-29&to=2026-05'), [
      '03-29+01:00 04-01+02:00 14',
      '04-01+02:00 05-01+02:00 16',
    ]);
    assert.deepEqual(await lines('from=2026-03&to=2026-04&zone=UTC'), ['03-01Z 04-01Z 31']);
  });

  test('every export of a range says why it is incomplete, and of a complete one nothing', async (t) => {
    const mediator = await start(t);
    const why = async (path) => (await mediator.get(`/v1/${path}`)).headers.get('nettap-incomplete');
    assert.match(await why('usage.csv'), /No counter has delivered/);
    await mediator.send('pöp', nth('r', 0, web(1)));
    const doubtful = [record(null, 'web', 'up', 7000, { inDoubt: true }), record(null, 'web', 'up', 1000)];
    await mediator.send('pöp', nth('r', 1, doubtful, { warnings: { framesMissed: 3 } }));
    for (const file of ['usage.csv', 'usage.ipfix', 'records.jsonl', 'gaps.csv']) {
      assert.equal(await why(`${file}?from=2026-03&to=2026-03-01T12:05`), null);
      assert.match(await why(`${file}?to=2026-04`), /^p%C3%B6p has delivered only up to 2026-03-01T12:10/);
    }
    assert.match(await why('usage.csv'), /missed frames or their users: 1\. 7.0 kB went to no user/);
    assert.match(await why('usage.csv?to=2026-03-01T12:02'), /run across an end of this range: 1/);
    await mediator.report('pöp', {
      run: 'r',
      sequence: 2,
      clock: { since: NOON, formerSince: [], dispute: -3e9 },
    });
    assert.match(await why('usage.csv'), /finds the mediator's clock 35 days behind/);
  });

  test('a run whose clock proves to have been wrong moves as a whole, once', async (t) => {
    const mediator = await start(t);
    const step = 40 * 1440 * MINUTE;
    const gaps = [{ start: NOON + MINUTE, end: NOON + 2 * MINUTE, reason: 'stall' }];
    await mediator.send('pop', nth('r', 0, web(1), { gaps }));
    await mediator.send('other', nth('o', 0, web(2)));
    const status = { run: 'r', sequence: 1, clock: { since: NOON + step, formerSince: [NOON], dispute: 0 } };
    await mediator.report('other', { ...status, run: 'o', clock: undefined });
    await Promise.all([mediator.report('pop', status), mediator.report('pop', status)]);
    await mediator.report('pop', { ...status, clock: { since: NOON, formerSince: [], dispute: 0 } });
    const starts = async (table) => (await mediator.rows(table)).map(({ start }) => Date.parse(start) - NOON);
    assert.deepEqual([await starts('records'), await starts('gaps')], [[0, step], [step + MINUTE]]);
  });

  test('a gap starts where reports end, and a lost batch shows', async (t) => {
    const mediator = await start(t);
    const gapBatch = (run, gap) => batch({ run, start: gap.end, end: gap.end, gaps: [gap] });
    await mediator.send('pop', gapBatch('one', { start: null, end: NOON, reason: 'start' }));
    await mediator.send('pop', nth('one', 2, web(1)));
    await mediator.report('pop', {
      run: 'one',
      sequence: 3,
      covered: { since: NOON, until: NOON + 60 * MINUTE },
    });
    // After the power cut the clock was a year behind, which the counter has learnt since.
    const year = 365 * 1440 * MINUTE;
    const gap = {
      start: NOON + 3 * PERIOD,
      startIsSet: true,
      end: NOON + 70 * MINUTE - year,
      reason: 'reset',
    };
    await mediator.send('pop', gapBatch('two', gap), year);
    assert.deepEqual(await mediator.rows('gaps'), [
      { counter: 'pop', start: iso(NOON + 60 * MINUTE), end: iso(NOON + 70 * MINUTE), reason: 'reset' },
    ]);
    const [{ state, missing, completeUntil }] = await mediator.rows('counters');
    assert.deepEqual([state, missing, completeUntil], ['reporting', 1, iso(NOON + 70 * MINUTE)]);
  });
}
