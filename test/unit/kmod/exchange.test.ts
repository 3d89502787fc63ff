import assert from 'node:assert/strict';
import { before, test } from 'node:test';
import { execa } from 'execa';
import { compileForHost } from '../../support/kmod/host.ts';
import { seeded } from '../../support/random.ts';

const FAULTS = ['bad_index', 'bad_buffer', 'bad_length', 'not_held', 'unclaimed'];
let program;
before(async () => {
  program = await compileForHost('model', ['exchange', 'frame']);
});

async function* runs(hostile) {
  const random = seeded(hostile);
  for (let run = 0; run < 3; run++) {
    const args = [random.below(1e9), 8000, hostile].map(String);
    yield JSON.parse((await execa(program, args, { env: { ASAN_OPTIONS: 'detect_leaks=0' } })).stdout);
  }
}

test('honest processes that die at any point leave no buffer and no lock', async () => {
  for await (const result of runs(0)) {
    assert.equal(result.lent, 0);
    assert(result.emitted > 10_000 && result.locks_at_death > 20);
    assert.equal(result.locks_released, result.locks_at_death);
    for (const fault of FAULTS) assert.equal(result[fault], 0, fault);
  }
});

test('damaged queues are counted, and every buffer still comes back once', async () => {
  for await (const result of runs(1)) {
    assert.equal(result.lent, 0);
    assert(result.emitted > 1000);
    for (const fault of FAULTS) assert(result[fault] > 0, fault);
  }
});
