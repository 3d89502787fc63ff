// A busy host stretches every gap, so these tests leave the limits to the drills campaign.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { skipWithoutSets, writeBoard } from '../../../support/boards.ts';
import { drill, WITHOUT, weakenedBoard } from '../../../support/drills.ts';

/** Longer than the default, so that a busy host does not pass for a hang. */
const watchdog = { heartbeat: '4s', timeout: '1m', bootTimeout: '5m' };

function assertSound(report) {
  for (const { fault, problems } of report.outcomes) {
    const { gap: _, ...others } = problems;
    assert.deepEqual(others, {}, `${fault}\n${report.console}`);
  }
  assert.equal(report.exitCode, report.passed ? 0 : 1);
}

test('failing open, the relay carries the link through each fault', { skip: skipWithoutSets() }, async () => {
  const report = await drill(
    writeBoard({ extends: 'qemu-freebsd', watchdog }),
    'crash',
    'hang',
    'kernel-panic',
  );
  assertSound(report);
  for (const { fault, bypassed } of report.outcomes) assert.ok(bypassed > 0, fault);
  assert.deepEqual(
    report.outcomes.map(({ resets }) => resets),
    [[], [], [], ['panic']],
  );
});

test('failing closed, no frame crosses that the application has not passed', async () => {
  const board = writeBoard({ extends: 'qemu-linux', watchdog });
  const report = await drill(board, 'crash', 'hang', '--on-failure', 'block');
  assertSound(report);
  assert.ok(report.passed);
  assert.deepEqual(
    report.outcomes.map(({ bypassed }) => bypassed),
    [0, 0, 0],
  );
});

test('the hang drill fails when the watchdog is taken out', async () => {
  const board = await weakenedBoard({ extends: 'qemu-linux' }, ...Object.values(WITHOUT));
  const { exitCode, outcomes } = await drill(board, 'hang');
  assert.equal(exitCode, 1);
  assert.deepEqual(Object.keys(outcomes[1].problems), ['gap', 'recovery']);
  assert.equal(outcomes[1].bypassed, 0);
});
