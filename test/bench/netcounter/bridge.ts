// NetCounter beside the plain bridge, on this host's kernel. It needs root.
import assert from 'node:assert/strict';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { table } from '../../../image/core/text.ts';
import { temporaryDirectory } from '../../support/cli.ts';
import { runApp } from '../../support/host-app.ts';
import { Namespace, veth } from '../../support/namespace.ts';
import { settingsOf } from '../../support/netcounter/rig.ts';
import { eventually } from '../../support/wait.ts';
import { staticUsers } from './traffic.ts';

const SIZES = [
  [100, 1000],
  [10_000, 100_000],
  [100_000, 1_000_000],
];
const PATIENCE = 600_000;

async function measure(users, flows) {
  using namespace = await Namespace.create('circle');
  await namespace.run('sysctl', ['-qw', 'net.ipv6.conf.default.disable_ipv6=1']);
  await veth({ namespace, name: 'inside' }, { namespace, name: 'outside' });
  const app = temporaryDirectory();
  writeFileSync(
    join(app, 'main.ts'),
    `export { default } from ${JSON.stringify(join(import.meta.dirname, 'circle.ts'))};\n`,
  );
  writeFileSync(join(app, 'app.json'), JSON.stringify({ settings: { type: 'object' } }));
  const counter = settingsOf({
    users: staticUsers(users),
    limits: { records: Math.max(250_000, users * 6) },
  });
  const ports = { inside: 'inside', outside: 'outside' };
  await using running = await runApp({ namespace, app, ports, settings: { users, flows, counter } });
  await eventually(() => assert.match(running.stdout, /\n/, running.stderr), PATIENCE);
  const { bridge, netcounter } = JSON.parse(running.stdout);
  return [bridge, netcounter].map(({ packets, micros }) => packets / micros);
}

export async function againstBridge() {
  const rows = [['USERS', 'FLOWS', 'BRIDGE', 'NETCOUNTER', 'RATIO']];
  for (const [users, flows] of SIZES) {
    process.env.TMPDIR = temporaryDirectory();
    const [bridge, counter] = await measure(users, flows);
    rows.push([
      String(users),
      String(flows),
      ...[bridge, counter, counter / bridge].map((value) => value.toFixed(2)),
    ]);
  }
  console.log(`Millions of 64-byte frames a second of processor time, over AF_XDP and veth:\n${table(rows)}`);
}
