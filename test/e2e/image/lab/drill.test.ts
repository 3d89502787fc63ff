// A busy host stretches every gap, so these tests leave the limits to the drills campaign.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { skipUnlessStrict, skipWithoutSets, writeBoard } from '../../../support/boards.ts';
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

/** To keep a run short, each test boots one base. */
const skipUnless = (usual, board) =>
  skipWithoutSets(board) ||
  (board !== usual && !process.env.NETTAP_ALL && `${usual} stands in; NETTAP_ALL=1 runs it`);

for (const board of ['qemu-freebsd', 'qemu-linux']) {
  test(`${board}: failing open, the relay carries the link through each fault`, {
    skip: skipUnless('qemu-freebsd', board),
  }, async () => {
    const report = await drill(writeBoard({ extends: board, watchdog }), 'crash', 'hang', 'kernel-panic');
    assertSound(report);
    const [boot, crash, hang, panic] = report.outcomes.map(({ events }) => events.join(', '));
    const back = 'relay opened, frames inline$';
    assert.match(boot, new RegExp(`frames bypassed, rebooted, ${back}`));
    // Init itself must move the relay after a crash, and only the relay's timer can after a panic.
    assert.match(crash, new RegExp(`^relay joined \\(command\\), frames bypassed, ${back}`));
    assert.match(hang, new RegExp(`^relay joined \\(\\w+\\), frames bypassed, ${back}`));
    assert.match(panic, new RegExp(`^relay joined \\(expiry\\), frames bypassed, rebooted, ${back}`));
    assert.deepEqual(report.outcomes[3].resets, ['panic']);
  });

  test(`${board}: failing closed, no frame crosses that the application has not passed`, {
    skip: skipUnless('qemu-linux', board),
  }, async () => {
    const report = await drill(
      writeBoard({ extends: board, watchdog }),
      'crash',
      'hang',
      '--on-failure',
      'block',
    );
    assertSound(report);
    assert.ok(report.passed);
    assert.deepEqual(
      report.outcomes.map(({ events }) => events),
      [['rebooted', 'frames inline'], ['frames inline'], ['frames inline']],
    );
  });

  test(`${board}: the hang drill fails when the watchdog is taken out`, {
    skip: skipWithoutSets(board) || skipUnlessStrict(),
  }, async () => {
    const weakened = await weakenedBoard({ extends: board }, ...Object.values(WITHOUT));
    const { exitCode, outcomes } = await drill(weakened, 'hang');
    assert.equal(exitCode, 1);
    assert.deepEqual(Object.keys(outcomes[1].problems), ['gap', 'recovery']);
    assert.deepEqual(outcomes[1].events, []);
  });
}
