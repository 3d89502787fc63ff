// Takes a fleet of real update agents on card files through ten releases, by push and by pull, with an
// operator's mistakes, power cuts and commands that are killed and run again.
// npm run campaign -- fleet [--units N] [--seed N]
import assert from 'node:assert/strict';
import { once } from 'node:events';
import { parseArgs } from 'node:util';
import { step } from '../../../image/core/progress.ts';
import { Fleet } from './fleet.ts';

const { values } = parseArgs({
  options: { units: { type: 'string', default: '500' }, seed: { type: 'string', default: '1' } },
});
const fleet = await Fleet.start(Number(values.units), Number(values.seed));
const { random, site } = fleet;

/** Each must leave every unit on the version that it had. */
const MISTAKES = {
  async 'a forgotten key'(version) {
    const bundle = fleet.bundles(version, { update: { keys: [] } });
    assert.equal((await fleet.push(bundle)).exitCode, 2);
    assert.equal((await fleet.publish(bundle)).exitCode, 2);
  },
  async 'a wrong address, forced through'(version) {
    const bundle = fleet.bundles(version, { address: '192.0.2.99/24', bootTimeout: 500 });
    assert.equal((await fleet.push(bundle, [], random.pick(fleet.batches()))).exitCode, 2);
    const { stderr } = await fleet.push(bundle, ['--hand-over'], random.pick(fleet.batches()));
    assert.match(stderr, /rolled back: the operator did not reach it/);
  },
  async 'a crashing application, pushed'(version) {
    const { stderr } = await fleet.push(
      fleet.bundles(version, { code: 'crashes' }),
      [],
      random.pick(fleet.batches()),
    );
    assert.match(stderr, /rolled back: the application exited/);
  },
  async 'a kernel that does not boot, published to a fifth and withdrawn'(version) {
    const bundle = fleet.bundles(version, { code: 'no kernel' });
    await fleet.publish(bundle, '--percent', '20');
    await fleet.pollAll();
    await fleet.publish(bundle, '--percent', '0');
  },
  async 'a wrong channel, published to a tenth and withdrawn'(version) {
    const update = { channel: `${site.update.channel}/wrong` };
    const bundle = fleet.bundles(version, { update, bootTimeout: 200 });
    await fleet.publish(bundle, '--percent', '10');
    await fleet.pollAll();
    await fleet.publish(bundle, '--percent', '0');
  },
};

/** The command is killed at a seeded point, and run again until it succeeds. */
async function byPush(bundles) {
  const killAfter = random.between(1, fleet.units.length / 2);
  const first = fleet.push(bundles, ['--wave', '50']);
  const installs = fleet.counts.installs + killAfter;
  const enough = async () => {
    while (fleet.counts.installs < installs) await once(fleet, 'install');
  };
  await Promise.race([first, enough()]);
  first.kill('SIGKILL');
  await first;
  for (
    fleet.counts.reruns++;
    (await fleet.push(bundles, ['--wave', '50'])).exitCode !== 0;
    fleet.counts.reruns++
  )
    assert.ok(fleet.counts.reruns < 200, 'the rollout makes headway');
  await fleet.publish(bundles);
}

/** In phases, from a server that breaks some of its connections. */
async function byPull(bundles, version) {
  await fleet.publish(bundles, '--percent', '10');
  await fleet.pollAll();
  const early = fleet.units.filter((unit) => unit.version === version);
  assert.ok(early.every((unit) => unit.pull.percentile < 10));
  await fleet.publish(bundles);
  for (let rounds = 0; fleet.units.some((unit) => unit.version !== version); rounds++) {
    assert.ok(rounds < 10, 'every unit takes the release');
    await fleet.pollAll((unit) => unit.version !== version);
  }
}

const mistakes = Object.entries(MISTAKES);
const firstMistake = random.below(mistakes.length);
for (let number = 1; number <= 10; number++) {
  const [before, version] = [`${number}.0`, `${number + 1}.0`];
  const [name, mistake] = mistakes[(firstMistake + number) % mistakes.length];
  await step(`${number}.5 with ${name}`, () => mistake(`${number}.5`));
  await fleet.allRun(before);
  const roll = number % 2 ? byPush : byPull;
  // Each cut stops a push, which then has to ask the whole fleet again.
  fleet.planCuts(number % 2 ? 250 : 25);
  await step(`${version} by ${number % 2 ? 'push' : 'pull'}`, () => roll(fleet.bundles(version), version));
  await fleet.allRun(version);
}
await step('Every unit answers a signed request, and boots the same again', () => fleet.finalCheck('11.0'));
console.log(`${fleet.units.length} units run 11.0 and are in reach, after`, fleet.counts);
process.exit();
