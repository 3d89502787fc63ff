import { test } from 'node:test';
import { changeAtRandom, KINDS } from '../../../support/build/random-changes.ts';

test('after each kind of change, a cached build equals a clean one', () =>
  changeAtRandom({ seed: 1, rounds: KINDS, quick: true }));
