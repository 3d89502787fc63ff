import assert from 'node:assert/strict';
import { test } from 'node:test';
import { retryOn } from '../../../../../apps/lib/linux/retry.ts';

const failing =
  (...codes) =>
  () => {
    if (codes.length === 0) return 'done';
    throw Object.assign(new Error('failed'), { code: codes.shift() });
  };

test('a step of the set-up is repeated for the one error that passes, and not for ever', () => {
  assert.equal(retryOn('ENOMEM', failing('ENOMEM', 'ENOMEM'), Number.POSITIVE_INFINITY), 'done');
  assert.throws(() => retryOn('ENOMEM', failing('EPERM')), { code: 'EPERM' });
  assert.throws(() => retryOn('ENOMEM', failing(...Array(100).fill('ENOMEM')), 20), { code: 'ENOMEM' });
});
