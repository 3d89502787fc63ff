// The drill must notice each thing that it claims to look for.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { loadBoard } from '../../../../image/build/1-board/load.ts';
import { AT } from '../../../../image/lab/drill/app/wire.ts';
import { chooseFaults } from '../../../../image/lab/drill/faults.ts';
import { Ledger } from '../../../../image/lab/drill/ledger.ts';
import { judge } from '../../../../image/lab/drill/verdict.ts';
import { ethernet } from '../../../support/frames.ts';

function passed(frame, life) {
  const copy = Buffer.from(frame);
  copy[AT.passes]++;
  copy.writeUInt32BE(life, AT.life);
  return copy;
}

test('the ledger tells duplicated, looped, bypassed and foreign frames apart', () => {
  const ledger = new Ledger(() => 0);
  const twice = ledger.frame(0);
  ledger.arrived(1, twice);
  ledger.arrived(1, passed(twice, 1));
  ledger.arrived(0, ledger.frame(0));
  ledger.arrived(0, passed(passed(ledger.frame(1), 1), 1));
  ledger.arrived(0, passed(ledger.frame(1), 1));
  ledger.arrived(0, ethernet({ type: 0x0806, payload: Buffer.alloc(46) }));
  assert.deepEqual(ledger.take(), { longestGap: 0, duplicated: 1, looped: 2, bypassed: 1, foreign: 1 });
});

test('a gap in one direction counts, also while it lasts', () => {
  let now = 0;
  const ledger = new Ledger(() => now);
  for (now = 10; now <= 300; now += 10) {
    ledger.arrived(1, ledger.frame(0));
    if (now <= 50 || now === 170) ledger.arrived(0, ledger.frame(1));
  }
  now = 300;
  assert.equal(ledger.take().longestGap, 130);
});

test('only the process that an order was meant for confirms it', () => {
  const ledger = new Ledger(() => 7);
  ledger.arrived(1, passed(ledger.frame(0), 41));
  const [late, timely] = [ledger.frame(0, 'throw'), ledger.frame(0, 'throw')];
  ledger.arrived(1, passed(late, 42));
  assert.equal(ledger.confirmed, undefined);
  ledger.arrived(1, passed(timely, 41));
  assert.equal(ledger.confirmed, 7);
});

const { board } = await loadBoard('qemu-linux');
const boards = { open: board, closed: { ...board, bypass: { ...board.bypass, onFailure: 'block' } } };
const GOOD = {
  longestGap: 5,
  inlineAfter: 900,
  duplicated: 0,
  looped: 0,
  bypassed: 0,
  foreign: 0,
  resets: [],
};
const VERDICTS = [
  ['open', 'crash', { longestGap: 99, bypassed: 9 }, []],
  ['open', 'crash', { longestGap: 100 }, ['gap']],
  ['open', 'hang', { longestGap: 1999 }, []],
  ['open', 'hang', { longestGap: 2000 }, ['gap']],
  ['open', 'crash', { duplicated: 1 }, ['frames']],
  ['open', 'crash', { looped: 1 }, ['frames']],
  ['open', 'crash', { resets: ['watchdog'] }, ['reset']],
  ['open', 'crash-loop', { resets: ['power'] }, ['reset']],
  ['open', 'crash-loop', { resets: ['crash-loop'] }, []],
  ['open', 'cable-pull', { longestGap: 60_000, noticed: true }, []],
  ['open', 'cable-pull', { noticed: false }, ['status']],
  ['open', 'port-stall', { longestGap: 30_000, noticed: true }, ['gap']],
  ['closed', 'crash', { longestGap: 9000 }, []],
  ['closed', 'crash', { bypassed: 1 }, ['leak']],
  ['closed', 'crash', { foreign: 1 }, ['frames']],
  ['closed', 'hang', { inlineAfter: undefined }, ['recovery']],
];

for (const [failing, name, seen, broken] of VERDICTS) {
  test(`failing ${failing}, ${name} with ${JSON.stringify(seen)} breaks ${broken[0] ?? 'no rule'}`, () => {
    const outcome = judge(chooseFaults([name])[0], boards[failing], { ...GOOD, hostStall: 5, ...seen });
    assert.deepEqual(Object.keys(outcome.problems), broken);
    assert.equal(outcome.passed, broken.length === 0);
  });
}
