// Where Debian packages come from, on hosts of every kind.
import assert from 'node:assert/strict';
import { spawnSync } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { beforeEach, test } from 'node:test';
import { readKeys } from 'openpgp';
import { parseDeb822, parseList } from '../../../../../image/build/2-inputs/debian/host-sources.ts';
import { compareDebianVersions } from '../../../../../image/build/2-inputs/debian/versions.ts';
import { Resolver } from '../../../../../image/build/2-inputs/resolver.ts';
import { ownPath } from '../../../../../image/core/paths.ts';
import { freePort } from '../../../../../image/lab/run/loopback.ts';
import { becomeHost, debianInput, debianSite, signer } from '../../../../support/build/debian-mirror.ts';
import { writeFiles } from '../../../../support/build/files.ts';
import { seeded } from '../../../../support/random.ts';

const [key, stranger] = [signer(), signer()];
const site = await debianSite(key);
const host = (sources, env) => becomeHost(site, sources, { NETTAP_DEBIAN_KEYRING: key.keyring, ...env });
const version = async () => (await new Resolver().debianPackages(['tool']))[0].version;
const UBUNTU = `deb ${site.url}/ubuntu noble main\ndeb ${site.url}/vendor bookworm main\n`;
const NAMED = { NETTAP_DEBIAN_MIRROR: `${site.url}/named/` };

site.publish('/debian', 'bookworm', [debianInput('tool', '1.9')]);
site.publish('/debian-security', 'bookworm-security', [debianInput('tool', '1.10')]);
site.publish('/vendor', 'bookworm', [debianInput('tool', '7')], { origin: 'Vendor' });
site.publish('/named', 'bookworm', [debianInput('tool', '2')]);
site.publish('/archive/debian/TIME', 'bookworm', [debianInput('tool', '3')]);
const WHOLE = new Map(site.files);
beforeEach(() => Object.assign(site, { files: new Map(WHOLE), asked: [] }));

const list = writeFiles({ mirrors: `${site.url}/debian\tpriority:1\n` });
for (const [kind, sources, env, expected] of [
  ['Debian 13', `deb ${site.url}/debian/ trixie main contrib # the usual`, NAMED, '1.10'],
  [
    'a cloud image',
    `Types: deb deb-src\nURIs: mirror+file://${list}/mirrors\nSuites: stable trixie\nComponents: main\n`,
    {},
    '1.10',
  ],
  ['Ubuntu, with a named mirror', UBUNTU, NAMED, '2'],
  ['Ubuntu', UBUNTU, {}, '3'],
  ['a host with no apt', '', { PATH: '/nowhere' }, '3'],
]) {
  test(`${kind} takes version ${expected}`, async (t) => {
    const { PATH } = process.env;
    t.after(() => Object.assign(process.env, { PATH }));
    host(sources, env);
    assert.equal(await version(), expected);
    assert.ok(!site.asked.some((path) => path.includes('ubuntu')));
  });
}

for (const [archive, sources, env] of [
  ['/debian', `deb [trusted=yes] ${site.url}/debian bookworm main`, {}],
  ['/named', '', NAMED],
  ['/archive/debian/TIME', '', {}],
]) {
  test(`${archive} is checked from the signature to the package`, async () => {
    const alter = (ending, change) => {
      site.files = new Map(WHOLE);
      for (const [path, content] of WHOLE)
        if (path.endsWith(ending)) site.files.set(path, change(String(content)));
      host(sources, env);
    };
    alter('InRelease', (text) => text.replace('Codename', 'Label: x\nCodename'));
    await assert.rejects(version(), /InRelease has no good signature/);
    alter('InRelease', (text) => /Origin[\s\S]*\.xz\n/.exec(text)[0]);
    await assert.rejects(version(), /InRelease has no good signature/);
    site.publish(archive, 'bookworm', [debianInput('tool', '9')], { signedBy: stranger });
    await assert.rejects(version(), /InRelease has no good signature/);
    alter('Packages.xz', () => 'Package: tool');
    await assert.rejects(version(), /the package list of bookworm has the SHA-256/);
    alter('.deb', () => 'other bytes');
    await assert.rejects(version(), /The download of tool .* has the SHA-256/);
  });
}

test('a mirror that is down is named, and so is a proxy', async () => {
  const closed = `127.0.0.1:${await freePort()}`;
  host(`deb http://user:secret@${closed}/debian bookworm main`);
  await assert.rejects(version(), {
    message: `Cannot get http://${closed}/debian/dists/bookworm/InRelease: connect ECONNREFUSED ${closed}.`,
  });
  host('', { ...NAMED, ALL_PROXY: closed });
  await assert.rejects(version(), new RegExp(`the proxy is http://${closed}`));
  host('', { ...NAMED, http_proxy: closed, no_proxy: '127.0.0.1' });
  assert.equal(await version(), '2');
  host('', { NETTAP_DEBIAN_MIRROR: `http://${closed}/named`, http_proxy: site.url });
  assert.equal(await version(), '2');
  assert.ok(site.asked.includes(`http://${closed}/named/pool/tool_2.deb`));
});

test('remembered lists spare the mirror, until it no longer has what they name', async () => {
  host('', NAMED);
  const resolve = (name) => new Resolver().debianPackages([name]);
  site.publish('/named', 'bookworm', [debianInput('tool', '2'), debianInput('other', '1')]);
  await resolve('tool');
  site.files.clear();
  assert.equal(await version(), '2');
  site.publish('/named', 'bookworm', [debianInput('other', '2')]);
  assert.equal((await resolve('other'))[0].version, '2');
});

test("the shipped keys are those of the host's debian-archive-keyring", async () => {
  const ours = await readKeys({
    armoredKeys: readFileSync(ownPath('image/build/2-inputs/debian/archive-keys.asc'), 'utf8'),
  });
  const shown = spawnSync('gpg', [
    '--homedir',
    writeFiles({}),
    '--show-keys',
    '--with-colons',
    '/usr/share/keyrings/debian-archive-keyring.gpg',
  ]);
  assert.equal(ours.length, 4);
  for (const each of ours) assert.ok(String(shown.stdout).includes(each.getFingerprint().toUpperCase()));
});

test('versions are ordered as dpkg orders them', () => {
  const random = seeded(1);
  const pick = (choices) => choices[random.between(0, choices.length - 1)];
  const part = () =>
    pick(['1', '01', '2', '10']) + pick(['', '~', '~rc1', '+b1', '.0', 'a', '+deb12u2', '+deb12u10']);
  const make = () => pick(['', '', '', '1:']) + pick([part(), '1.0']) + pick(['', `-${part()}`]);
  for (let round = 0; round < 150; round++) {
    const [a, b] = [make(), make()];
    const relation = ['lt', 'eq', 'gt'][Math.sign(compareDebianVersions(a, b)) + 1];
    assert.equal(
      spawnSync('dpkg', ['--compare-versions', a, relation, b]).status,
      0,
      `${a} ${relation} ${b}`,
    );
  }
});

test('sources that are off are not read, and damaged ones give text or nothing', () => {
  const deb822 =
    'Types: deb\n# URIs: http://old\nURIs: http://a\nSuites: sid\nComponents: main\n\nTypes: deb\nEnabled: no\nURIs: http://b\nSuites: sid\n';
  const lines =
    '# deb http://old sid main\ndeb-src http://b sid main\ndeb [ arch=amd64 ] http://a sid main\n';
  const random = seeded(2);
  for (const [parse, text] of [
    [parseDeb822, deb822],
    [parseList, lines],
  ]) {
    assert.deepEqual(parse(text), [
      { url: 'http://a', suite: 'sid', components: ['main'], signedBy: undefined },
    ]);
    for (let round = 0; round < 300; round++)
      for (const { url, suite } of parse(random.damage(Buffer.from(text)).toString()))
        assert.match(url + suite, /^\S*$/);
  }
});
