/** `shaper` against iperf3. A busy machine can only make it slower, so the lower limit is the looser one. */
import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { temporaryDirectory } from '../../support/cli.ts';
import { runApp } from '../../support/host-app.ts';
import { skipWithoutRoot } from '../../support/namespace.ts';
import { iperfLab } from '../../support/transport/rigs.ts';
import { eventually } from '../../support/wait.ts';

const TOKEN = 'a token for the test';
const SETTINGS = {
  users: {
    slow: { addresses: ['10.0.0.1'], down: '4Mbit' },
    prepaid: { addresses: ['10.0.0.2'], quota: '300kB' },
  },
  report: { period: '1s', print: 'all', port: 8080, token: TOKEN },
};

test('shaper', { skip: skipWithoutRoot() }, async (t) => {
  using lab = await iperfLab(2);
  const dataDirectory = temporaryDirectory();
  const start = () =>
    runApp({ namespace: lab.box, app: 'shaper', ports: lab.ports, settings: SETTINGS, dataDirectory });
  const report = async (token) => {
    const args = ['-sS', '--noproxy', '*', '--oauth2-bearer', token, 'http://127.0.0.1:8080/report'];
    return JSON.parse((await lab.box.run('curl', args)).stdout);
  };
  const first = await start();

  await t.test('holds iperf3 to the rate, and reports it', async () => {
    // A download that the machine held up is tried again. One that is too fast never passes.
    let [bytes, rate] = [0, 0];
    for (let tries = 0; tries < 5 && rate < 3e6; tries++) {
      // Newer iperf3 ends its clock only with an interval.
      ({ bytes, bits_per_second: rate } = (
        await lab.iperf(1, ['-R', '-n', '1M', '-i', '0.1'])
      ).end.sum_received);
    }
    assert(bytes >= 1e6 && rate >= 3e6 && rate < 4.2e6, `${bytes} bytes at ${rate} bit/s`);
    await eventually(() => {
      const lines = first.stdout.split('\n').filter((line) => line.includes('"slow","direction":"down"'));
      assert(lines.reduce((sum, line) => sum + JSON.parse(line).bytes, 0) > bytes);
    });
    assert.match((await report('wrong')).error, /token/);
  });

  await t.test('a quota that is used up stays so after a crash', async () => {
    lab.iperf(2, ['-n', '1M']).catch(() => {});
    await eventually(() => {
      const { accounts } = JSON.parse(readFileSync(join(dataDirectory, 'shaper-quotas.json'), 'utf8'));
      assert(accounts[0].used >= 300_000 && accounts[0].used < 301_500);
    });
    first.child.kill('SIGKILL');
    await first.ended;
    await using second = await start();
    const ping = (from) => lab.inside.run('ping', ['-c1', '-W1', '-I', from, lab.server]);
    await eventually(() => ping('10.0.0.1'));
    await assert.rejects(ping('10.0.0.2'));
    await eventually(() => assert(second.counters.drop_quota > 0));
    const [{ user, left, state }] = (await report(TOKEN)).quotas;
    assert.deepEqual([user, left, state], ['prepaid', 0, 'blocked']);
  });
});
