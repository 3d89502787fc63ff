// The management port with the real setup program, in a namespace, against dnsmasq.
import assert from 'node:assert/strict';
import { chmodSync, copyFileSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { compileSetup } from '../../../image/build/3-compile/overlay.ts';
import { ownPath } from '../../../image/core/paths.ts';
import { temporaryDirectory } from '../../support/cli.ts';
import { Namespace, skipWithoutRoot, veth } from '../../support/namespace.ts';
import { eventually } from '../../support/wait.ts';

test('the port takes a lease, renews it, follows a new range, and changes to fixed addresses', {
  skip: skipWithoutRoot(),
}, async () => {
  const folder = temporaryDirectory();
  const [setup, resolvConf, log] = ['setup', 'resolv.conf', 'log'].map((name) => join(folder, name));
  copyFileSync((await compileSetup('linux')).path, setup);
  chmodSync(setup, 0o755);
  using site = await Namespace.create('site');
  using unit = await Namespace.create('unit');
  await veth(
    { namespace: site, name: 'lan', addresses: ['192.0.2.1/24', '2001:db8::1/64'] },
    { namespace: unit, name: 'mgmt' },
  );
  const serve = (address) =>
    site.start('dnsmasq', [
      ...[
        '--keep-in-foreground',
        '--conf-file=/dev/null',
        '--port=0',
        '--pid-file=',
        '--user=root',
        '--no-ping',
      ],
      ...[
        '--leasefile-ro',
        '--dhcp-authoritative',
        `--dhcp-range=${address},${address},2m`,
        `--log-facility=${log}`,
      ],
      ...['--dhcp-option=option:dns-server,192.0.2.53', '--dhcp-option=option:T1,3'],
    ]);
  const answersAt = (host) =>
    eventually(() => site.run('curl', ['-fsS', '--noproxy', '*', '-m', '2', `http://${host}:8080/status`]));
  const state = async () => unit.ip('address show mgmt', 'route show');

  const first = serve('192.0.2.77');
  const port = unit.start(process.execPath, [ownPath('test/support/supervisor/port.ts'), setup, resolvConf]);
  const configure = (settings) => port.stdin.write(`${JSON.stringify({ port: 8080, ...settings })}\n`);
  configure({ dhcp: true });
  await answersAt('192.0.2.77');
  await eventually(async () => assert.match(await state(), /default via 192\.0\.2\.1/));
  assert.equal(readFileSync(resolvConf, 'utf8'), 'nameserver 192.0.2.53\n');
  await eventually(() =>
    assert.match(readFileSync(log, 'utf8'), /(DHCPACK\(lan\) 192\.0\.2\.77 \S+ pop-3[\s\S]*){2}/),
  );
  assert.equal(readFileSync(log, 'utf8').match(/DHCPOFFER/g).length, 1);

  first.kill();
  await first;
  serve('192.0.2.88');
  await answersAt('192.0.2.88');
  configure({ address: '2001:db8::5/64', gateway: 'fe80::1' });
  await answersAt('[2001:db8::5]');
  assert.doesNotMatch(await state(), /192\.0\.2\./);
  configure({ address: '192.0.2.5/24' });
  await answersAt('192.0.2.5');
  assert.doesNotMatch(await state(), /2001:db8|default via/);
});
