/** The Debian packages of test/packages.txt. */
import { existsSync, mkdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { $ } from 'zx';
import { ROOT, UNPACKED } from './environment.ts';

/** Each line as `{ unpack, names }`. Of several names, the first that this Debian release has is meant. */
function listed() {
  const lines = readFileSync(join(ROOT, 'test/packages.txt'), 'utf8').split('\n');
  return lines
    .map((line) => line.replace(/#.*/, '').match(/[^\s|]+/g))
    .filter(Boolean)
    .map((words) => ({ unpack: words[0] === 'unpack', names: words.filter((word) => word !== 'unpack') }));
}

const unpackedMark = (name) => join(UNPACKED, `${name}.unpacked`);

export async function missingPackages() {
  const { stdout } = await $`dpkg --get-selections`.nothrow();
  const installed = new Set(stdout.match(/^[^\s:]+(?=\S*\s+(install|hold)$)/gm));
  const isHere = (name) => installed.has(name) || existsSync(unpackedMark(name));
  return listed().filter(({ names }) => !names.some(isHere));
}

async function nameHere({ names }) {
  for (const name of names.slice(0, -1)) {
    if ((await $`apt-cache show ${name}`.nothrow()).stdout) return name;
  }
  return names.at(-1);
}

async function unpack(name) {
  const download = join(UNPACKED, 'download');
  rmSync(download, { recursive: true, force: true });
  mkdirSync(download, { recursive: true });
  await $({ cwd: download })`apt-get download ${name} && dpkg-deb --extract *.deb ${UNPACKED}`;
  rmSync(download, { recursive: true });
  writeFileSync(unpackedMark(name), '');
}

export async function installPackages() {
  const missing = await missingPackages();
  if (missing.length === 0) return;
  console.error(`Getting Debian packages: ${missing.map(({ names }) => names[0]).join(' ')}`);
  const sudo = process.getuid() === 0 ? [] : ['sudo'];
  const shown = $({ stdio: ['inherit', 2, 2] });
  await shown`${[...sudo, 'apt-get', 'update', '-qq']}`;
  const toInstall = await Promise.all(missing.filter((line) => !line.unpack).map(nameHere));
  if (toInstall.length > 0) await shown`${[...sudo, join(import.meta.dirname, 'apt-install'), ...toInstall]}`;
  for (const line of missing.filter((line) => line.unpack)) await unpack(await nameHere(line));
}

/** For runs that must not ask for root. */
export async function warnOfMissingPackages() {
  const names = (await missingPackages()).map(({ names }) => names[0]);
  if (names.length > 0)
    console.error(`What needs ${names.join(', ')} will fail. \`test/run --packages\` gets them.`);
}
