/** Changes a project and a copy of nettap at random, and compares each cached build with a clean one. */
import assert from 'node:assert/strict';
import {
  chmodSync,
  cpSync,
  existsSync,
  readdirSync,
  readFileSync,
  renameSync,
  rmSync,
  statSync,
  symlinkSync,
  writeFileSync,
} from 'node:fs';
import { join } from 'node:path';
import { execa } from 'execa';
import { cachePath, ownPackage, ownPath } from '../../../image/core/paths.ts';
import { nettap, temporaryDirectory } from '../cli.ts';
import { seeded } from '../random.ts';
import { npmPackage, writeFiles } from './files.ts';

const PROJECT = {
  'board.json': { extends: './base.json', name: 'b', app: { name: './app' } },
  'base.json': { extends: 'qemu-linux', overlays: ['files'], flash: { size: '256MB' } },
  'files/etc/motd': 'hello',
  'app/main.ts':
    "import a from 'work'; import b from 'linked'; import c from '@/word'; import d from './near';\nexport default (net) => net.log([a, b, c, d].join());",
  'app/near.js': 'export default 0;',
  'tsconfig.json': { compilerOptions: { paths: { '@/*': ['./first/*', './second/*'] } } },
  'second/word.ts': 'export default 0;',
  ...npmPackage('packages/work', 'module.exports = 0;'),
  ...npmPackage('store/0/node_modules/linked', 'module.exports = 0;'),
  'node_modules/work': { link: '../packages/work' },
  'node_modules/linked': { link: '../store/0/node_modules/linked' },
};

function edit(path, pattern, replacement) {
  const text = readFileSync(path, 'utf8');
  assert.match(text, pattern);
  writeFileSync(path, text.replace(pattern, replacement));
}

/** Writes the file if it is absent, and removes it if not. */
const toggle = (path, text) => (existsSync(path) ? rmSync(path) : writeFiles({ [path]: text }, '/'));

/** Each alters the image, whatever came before. `n` is new each time. */
const CHANGES = {
  edit: ({ at, n }) => edit(at('app/main.ts'), /join\(\d*\)/, `join(${n})`),
  'a file that wins a look-up': ({ at, n }) => {
    toggle(at('first/word.ts'), `export default ${n};`);
    toggle(at('app/near.ts'), `export default ${n};`);
  },
  'add or remove': ({ at, n }) => toggle(at('files/etc/extra'), `${n}`),
  mode: ({ at }) => chmodSync(at('files/etc/motd'), statSync(at('files/etc/motd')).mode ^ 0o100),
  relink: ({ at, n }) =>
    writeFiles(
      {
        ...npmPackage(`store/${n}/node_modules/linked`, `module.exports = ${n};`),
        'node_modules/linked': { link: `../store/${n}/node_modules/linked` },
      },
      at('.'),
    ),
  'entry point': ({ at, n }) =>
    writeFiles(
      { [`${n}.js`]: `module.exports = ${n};`, 'package.json': { main: `${n}.js` } },
      at('packages/work'),
    ),
  'board chain': ({ at, n }) => {
    renameSync(at('base.json'), at(`base-${n}.json`));
    writeFiles({ 'base.json': { extends: `./base-${n}.json`, mtu: 1000 + n } }, at('.'));
  },
  "code that nettap's steps import": ({ own, n }) =>
    edit(own('overlay/formats/boot-state/grub-env.ts'), /Environment Block\d*/, `Environment Block${n}`),
  "a file that nettap's steps read": ({ own, n }) =>
    edit(own('overlay/boot/linux/grub.cfg'), /$/, `# ${n}\n`),
  "nettap's C": ({ own, n }) =>
    edit(own('overlay/boot/linux/initramfs.c'), /cannot mount/, `cannot mount ${n}`),
};
export const KINDS = Object.keys(CHANGES).length;

function copyOfNettap() {
  const copy = temporaryDirectory();
  for (const name of [
    'package.json',
    'LICENSE',
    ...ownPackage().files.filter((each) => !['dist', 'docs'].includes(each)),
  ])
    cpSync(ownPath(name), join(copy, name), { recursive: true });
  symlinkSync(ownPath('node_modules'), join(copy, 'node_modules'));
  return copy;
}

/** A cache with the downloads, and with the steps of the kinds that `kept` matches. */
function newCache(kept) {
  const cache = writeFiles(
    Object.fromEntries(
      ['downloads', 'code', ...(kept ? ['reads'] : [])].map((name) => [name, { link: cachePath(name) }]),
    ),
  );
  const steps = kept ? readdirSync(cachePath('steps')).filter((name) => kept.test(name)) : [];
  return writeFiles(
    Object.fromEntries(steps.map((name) => [`steps/${name}`, { link: cachePath('steps', name) }])),
    cache,
  );
}

/** Every kind comes once before any comes again. With `quick`, a clean build is spared the steps that no change reaches. */
export async function changeAtRandom({ seed, rounds, quick, log = () => {} }) {
  const random = seeded(seed);
  const [cwd, copy] = [writeFiles(PROJECT), copyOfNettap()];
  await nettap(['build'], { cwd, reject: true });
  const slow = /^(unpack|strip|blocks|hash|cc|initrd)-/;
  async function build(NETTAP_CACHE, out) {
    await execa(process.execPath, [join(copy, 'bin/nettap.js'), 'build', '--out', out], {
      cwd,
      env: { NETTAP_CACHE },
    });
    return JSON.parse(readFileSync(join(cwd, out, 'b/manifest.json'), 'utf8')).outputs;
  }
  const warm = newCache(/./);
  let before = await build(warm, 'cached');
  for (let n = 1, waiting = []; n <= rounds; n++) {
    if (waiting.length === 0) waiting = Object.keys(CHANGES);
    const [kind] = waiting.splice(random.between(0, waiting.length - 1), 1);
    CHANGES[kind]({ n, at: (path) => join(cwd, path), own: (path) => join(copy, path) });
    const cache = newCache(quick && slow);
    const [cached, clean] = await Promise.all([build(warm, 'cached'), build(cache, 'clean')]);
    rmSync(cache, { recursive: true });
    assert.deepEqual(cached, clean, `seed ${seed}, round ${n}: ${kind}`);
    assert.notDeepEqual(cached, before, `seed ${seed}, round ${n}: ${kind} changed nothing`);
    log(`${n}: ${kind}`);
    before = cached;
  }
}
