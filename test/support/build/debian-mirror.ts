/** A Debian mirror, its security archive and the snapshot archive, on loopback and signed by GnuPG. */
import { execFileSync } from 'node:child_process';
import { createHash } from 'node:crypto';
import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { join } from 'node:path';
import { sha256 } from '../../../image/core/hash.ts';
import { temporaryDirectory } from '../cli.ts';

/** Its `keyring` is the public key's file. */
export function signer() {
  const home = temporaryDirectory();
  const gpg = (args, input) =>
    execFileSync('gpg', ['--homedir', home, '--batch', '-q', ...args], { input, stdio: 'pipe' });
  gpg(['--passphrase', '', '--quick-generate-key', 'Test archive', 'ed25519', 'sign', 'never']);
  process.prependListener('exit', () => execFileSync('gpgconf', ['--homedir', home, '--kill', 'gpg-agent']));
  const keyring = join(home, 'archive.gpg');
  writeFileSync(keyring, gpg(['--export']));
  return { keyring, sign: (text) => gpg(['--clearsign'], text) };
}

export const contentOf = ({ name, version }) => `${name} ${version}`;
export const debianInput = (name, version, depends = []) => ({
  kind: 'debian',
  name,
  version,
  sha256: sha256(contentOf({ name, version })),
  depends,
});

/** `files` is what it serves, and `asked` the paths that were asked for. */
export async function debianSite(key) {
  const site = { files: new Map(), asked: [] };
  const server = createServer(({ url }, response) => {
    const path = new URL(url, 'http://127.0.0.1').pathname.replace(/\/\d{8}T\d{6}Z\//, '/TIME/');
    site.asked.push(url);
    response.writeHead(site.files.has(path) ? 200 : 404).end(site.files.get(path));
  });
  await once(server.listen(0, '127.0.0.1').unref(), 'listening');
  site.url = `http://127.0.0.1:${server.address().port}`;

  site.publish = (archive, codename, packages, { origin = 'Debian', signedBy = key } = {}) => {
    const paragraphs = packages.map((input) => {
      const file = `pool/${input.name}_${input.version}.deb`;
      site.files.set(`${archive}/${file}`, contentOf(input));
      const depends = ['dpkg', ...input.depends].join(', ');
      return `Package: ${input.name}\nVersion: ${input.version}\nDepends: ${depends}\nFilename: ${file}\nSHA256: ${input.sha256}\n`;
    });
    const list = execFileSync('xz', { input: paragraphs.join('\n') });
    const [folder, path] = [`${archive}/dists/${codename}`, 'main/binary-amd64/Packages.xz'];
    const release = `Origin: ${origin}\nCodename: ${codename}\nSHA256:\n ${sha256(list)} ${list.length} ${path}\n`;
    site.files.set(`${folder}/${path}`, list).set(`${folder}/InRelease`, signedBy.sign(release));
  };
  site.archive = (input, content = contentOf(input)) => {
    const hash = createHash('sha1').update(content).digest('hex');
    const result = [
      { architecture: 'arm64', hash: '0'.repeat(40) },
      { architecture: 'amd64', hash },
    ];
    site.files
      .set(`/mr/binary/${input.name}/${input.version}/binfiles`, JSON.stringify({ result }))
      .set(`/file/${hash}`, content);
  };
  return site;
}

/** Gives this process a host with these apt sources, an empty cache, and `site` as the snapshot archive. */
export function becomeHost(site, sources, env = {}) {
  const folder = temporaryDirectory();
  writeFileSync(join(folder, sources.includes('URIs') ? 'host.sources' : 'host.list'), sources);
  const places = { SourceList: '/dev/null', SourceParts: folder, Parts: temporaryDirectory() };
  writeFileSync(
    join(folder, 'apt.conf'),
    Object.entries(places)
      .map(([name, path]) => `Dir::Etc::${name} "${path}";\n`)
      .join(''),
  );
  for (const name of Object.keys(process.env))
    if (/_proxy$|^NETTAP_DEBIAN/i.test(name)) delete process.env[name];
  const own = {
    APT_CONFIG: join(folder, 'apt.conf'),
    NETTAP_CACHE: join(folder, 'cache'),
    NETTAP_DEBIAN_SNAPSHOT: site.url,
  };
  Object.assign(process.env, own, env);
}
