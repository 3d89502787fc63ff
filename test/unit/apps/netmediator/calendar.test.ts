import assert from 'node:assert/strict';
import { test } from 'node:test';
import { execa } from 'execa';
import { Calendar, DAY } from '../../../../apps/netmediator/calendar.ts';
import { parseQuery } from '../../../../apps/netmediator/query.ts';
import { parseStep, Steps } from '../../../../apps/netmediator/steps.ts';

/** Among them, changes at midnight, of half an hour, and by the lunar calendar. */
const ZONES = [
  'Europe/Berlin',
  'America/Santiago',
  'America/Havana',
  'Australia/Lord_Howe',
  'Africa/Casablanca',
];

test('each day of a year begins in the second in which GNU date first shows it', async () => {
  for (const zone of ZONES) {
    const { calendar, from } = parseQuery({ zone, from: '2021-01' });
    const steps = new Steps(calendar, parseStep('day'), from);
    const starts = Array.from({ length: 365 }, (_, day) => steps.startOf(day));
    const input = starts.map((time) => `@${time / 1000 - 1}\n@${time / 1000}\n`).join('');
    const { stdout } = await execa('date', ['-f', '-', '+%F'], { input, env: { TZ: zone } });
    const dateOf = (day) => new Date(Date.UTC(2021, 0, 1) + day * DAY).toJSON().slice(0, 10);
    assert.deepEqual(
      stdout.split('\n'),
      starts.flatMap((_, day) => [dateOf(day - 1), dateOf(day)]),
    );
    for (const [day, time] of starts.entries()) assert.equal(steps.indexOf(time), day);
  }
});

test('months from the 31st end on the 1st, and 1d from noon stays at noon', () => {
  const calendar = new Calendar('America/New_York');
  const starts = (step, from) =>
    [1, 2].map((index) =>
      calendar.iso(new Steps(calendar, parseStep(step), Date.parse(from)).startOf(index)),
    );
  assert.deepEqual(starts('1 Month', '2028-01-31T20:00-05:00'), [
    '2028-02-01T00:00:00.000-05:00',
    '2028-03-01T00:00:00.000-05:00',
  ]);
  assert.equal(starts('1d', '2026-03-07T12:00-05:00')[0], '2026-03-08T12:00:00.000-04:00');
  assert.equal(starts('24h', '2026-03-07T12:00-05:00')[0], '2026-03-08T13:00:00.000-04:00');
});

test('what could be read in two ways, or in none, is refused', () => {
  const zone = 'Europe/Berlin';
  for (const [query, message] of [
    [{ step: '1M' }, /minutes or months/],
    [{ step: '0 days' }, /no length of time/],
    [{ zone, from: '2026-10-25T02:30' }, /show twice. Add \+02:00 or \+01:00/],
    [{ zone, to: '2026-03-29T02:30' }, /clocks in Europe\/Berlin skip/],
    [{ zone: 'CST' }, /could be read in several ways/],
    [{ zone: 'Europe/Berlim' }, /no time zone.*Europe\/Berlin/],
  ]) {
    assert.throws(() => parseQuery(query), message);
  }
  assert.equal(parseQuery({ zone, from: '2026-10-25T02:30+01:00' }).from, Date.parse('2026-10-25T01:30Z'));
});
