import assert from 'node:assert/strict';
import { mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { test } from 'node:test';
import { Ajv } from 'ajv';
import schema from '../../../../boards/schema.json' with { type: 'json' };
import { shippedBoards } from '../../../../image/build/1-board/layers.ts';
import { loadBoard } from '../../../../image/build/1-board/load.ts';
import { BadInput } from '../../../../image/core/errors.ts';
import { ownPath } from '../../../../image/core/paths.ts';
import { nettap, temporaryDirectory } from '../../../support/cli.ts';
import { seeded } from '../../../support/random.ts';

const CLEAN = `{
  // A point of presence.
  "extends": "lanner-c2518",
  "name": "pop-3",
  "description": "Zürich",
  "flash": { "size": "2GB" },
  "watchdog": { "timeout": "45s" }
}
`;

/** Writes files into a new folder and returns the path of the first. */
function write(files) {
  const folder = temporaryDirectory();
  for (const [name, content] of Object.entries(files)) {
    mkdirSync(dirname(join(folder, name)), { recursive: true });
    const isText = typeof content === 'string' || Buffer.isBuffer(content);
    writeFileSync(join(folder, name), isText ? content : JSON.stringify(content, null, 2));
  }
  return join(folder, Object.keys(files)[0]);
}

const load = async (content, others = {}) => (await loadBoard(write({ 'b.json': content, ...others }))).board;

async function refusal(content, others = {}) {
  const path = write({ 'b.json': content, ...others });
  const error = await loadBoard(path).then(
    () => assert.fail('the board was accepted'),
    (thrown) => thrown,
  );
  assert.ok(error instanceof BadInput, error.stack);
  return error.message.replaceAll(`${dirname(path)}/`, '');
}

test('a board inherits, and its units become numbers', async () => {
  const board = await load(CLEAN);
  assert.equal(board.flash.size, 2e9);
  assert.equal(board.watchdog.timeout, 45_000);
  assert.equal(board.watchdog.driver, 'ichwd');
  assert.equal(board.bypass.onFailure, 'bypass');
  assert.equal(board.description, 'Zürich');
});

for (const [name, variant] of Object.entries({
  'a byte-order mark': `\uFEFF${CLEAN}`,
  'UTF-16': Buffer.from(`\uFEFF${CLEAN}`, 'utf16le'),
  'big-endian UTF-16': Buffer.from(`\uFEFF${CLEAN}`, 'utf16le').swap16(),
  'UTF-16 with no mark': Buffer.from(CLEAN, 'utf16le'),
  CRLF: CLEAN.replaceAll('\n', '\r\n'),
  CR: CLEAN.replaceAll('\n', '\r'),
  'trailing commas': CLEAN.replace('"45s" }', '"45s", },'),
  'no-break spaces': CLEAN.replaceAll('  ', '\u00a0\u00a0'),
  'loose units': CLEAN.replace('2GB', '2 gb').replace('45s', ' 45 S'),
})) {
  test(`a file with ${name} gives the same board`, async () => {
    assert.equal(JSON.stringify(await load(variant)), JSON.stringify(await load(CLEAN)));
  });
}

test('a typo is underlined, with the near name', async () => {
  assert.equal(
    await refusal(CLEAN.replace('timeout', 'timeuot')),
    [
      'b.json:7:17: unknown field "timeuot" in watchdog. Did you mean "timeout"?',
      '      "watchdog": { "timeuot": "45s" }',
      '                    ^^^^^^^^^',
    ].join('\n'),
  );
});

const apu = (fields) => ({ extends: 'apu2', ...fields });

for (const [content, expected] of [
  [CLEAN.replace('"pop-3",', '"pop-3"'), /^b.json:5:3: a comma is missing/],
  [CLEAN.replace('"2GB"', '"2"'), /^b.json:6:22: flash.size must be a size with a unit/],
  [CLEAN.replace('"2GB"', '2048'), /^b.json:6:22: flash.size must be a size with a unit/],
  [CLEAN.replace('"2GB"', '"64MB"'), /^b.json:6:22: two slots of 55.6 MB do not fit a card of 64.0 MB/],
  [CLEAN.replace('"name"', '"flash"'), /^b.json:6:3: "flash" is set twice/],
  [CLEAN.replace('lanner-c2518', 'apu3'), /^b.json:3:14: "apu3" is neither.* Did you mean "apu2"\?/],
  [Buffer.from(CLEAN, 'latin1'), /^b.json:5:20: this is not UTF-8 text/],
  ['', /^b.json:1:1: the file is empty/],
  ['[]', /^b.json:1:1: the whole value must be an object/],
  ['{}', /^b.json:1:1: flash.size is missing/],
  ['['.repeat(100_000), /^b.json:1:33: values nest deeper than the limit of 32/],
  [' '.repeat(1_000_001), /larger than the limit of 1.0 MB/],
  ['{ "__proto__": {} }', /cannot be a name/],
  [apu({ os: 'freebds' }), /^b.json:3:9: os must be one of.* Did you mean "freebsd"\?/],
  [apu({ name: '../up' }), /^b.json:3:11: name must be 1 to 63 letters/],
  [apu({ ports: { inside: 'igb7' } }), /^b.json:4:15: the board has no interface "igb7"/],
  [apu({ ports: { inside: 'igb2' } }), /^b.json:4:15: ports "inside" and "outside" are both igb2/],
  [apu({ ports: { outside: null } }), /a bridge needs a port "outside"/],
  [apu({ ports: { management: null, managment: 'igb0' } }), /would be tapped. Did you mean "management"/],
  [
    { extends: 'lanner-c2518', mode: 'router', bypass: { onFailure: 'bypass' } },
    /a router cannot use bypass: .*separate networks/,
  ],
  [apu({ watchdog: { bootTimeout: '10s' } }), /^b.json:4:20: .*would reset before it has booted/],
  [apu({ app: { name: 'brigde' } }), /^b.json:4:13: .*Did you mean "bridge"\?/],
  [apu({ extends: 'qemu-linux', mtu: 9000 }), /on Linux the MTU can be at most 3818/],
  [apu({ extends: 'qemu-linux', cores: 2, app: { instances: 2 } }), /runs as one instance/],
  [apu({ app: { instances: 5 } }), /5 instances need a core each/],
  [apu({ app: { settings: { speed: 1 } } }), /^b.json:5:7: unknown field "speed" in app.settings/],
  [apu({ overlays: ['nowhere'] }), /^b.json:4:5: there is no folder nowhere/],
  [apu({ update: { keys: ['missing.pub'] } }), /neither a file nor a public key/],
  [apu({ tunables: { x: '1"\ninit_path="/bin/sh' } }), /tunables.x must be up to 127 printable/],
]) {
  test(`refused: ${expected.source}`, async () => assert.match(await refusal(content), expected));
}

test('a loop of extends is named', async () => {
  const message = await refusal({ extends: './c.json' }, { 'c.json': { extends: './b.json' } });
  assert.match(message, /^c.json:2:14: "extends" goes round in a loop: b.json -> c.json -> b.json/);
});

test('paths start at the file that holds them, and lists add up', async () => {
  const board = await load(
    { extends: 'site/base', overlays: ['mine'], drivers: ['b'] },
    {
      'site/base.json': apu({ overlays: ['files'], drivers: ['a'], app: { name: 'tap.ts' } }),
      'site/files/x': '',
      'site/tap.ts': '',
      'mine/x': '',
    },
  );
  assert.deepEqual(
    board.overlays.map((path) => path.split('/').at(-1)),
    ['files', 'mine'],
  );
  assert.deepEqual([board.name, board.app.name, board.drivers], ['b', 'tap', ['a', 'b']]);
});

test('a board that fails closed still does with another relay', async () => {
  const parent = { extends: 'lanner-c2518', bypass: { onFailure: 'block' } };
  const board = await load({ extends: './p.json', bypass: { driver: 'none' } }, { 'p.json': parent });
  assert.deepEqual([board.bypass.driver, board.bypass.onFailure], ['none', 'block']);
});

test('a secret may be missing from a board file, and may not be in it', async () => {
  const settings = {
    type: 'object',
    required: ['key'],
    properties: { key: { type: 'string', writeOnly: true } },
  };
  const app = { 'vpn/main.ts': '', 'vpn/app.json': { settings } };
  assert.equal((await load(apu({ app: { name: './vpn' } }), app)).app.name, 'vpn');
  const message = await refusal(apu({ app: { name: './vpn', settings: { key: 'x' } } }), app);
  assert.match(message, /app.settings.key is a secret, and an image holds none/);
});

test('a damaged file gives a board or a located error, never a crash', async () => {
  const random = seeded(1);
  const source = readFileSync(ownPath('boards/qemu-freebsd.json'));
  const path = write({ 'b.json': '' });
  let refused = 0;
  for (let round = 0; round < 400; round++) {
    writeFileSync(path, random.damage(source));
    await loadBoard(path).catch((error) => {
      assert.ok(error instanceof BadInput, error.stack);
      assert.match(error.message, /b\.json:\d+:\d+: /);
      refused++;
    });
  }
  assert.ok(refused > 300);
});

test('the schema is valid draft 7, and describes every field', () => {
  assert.ok(new Ajv().validateSchema(schema));
  const visit = ({ properties = {} }) => {
    for (const [name, field] of Object.entries(properties)) {
      assert.ok(field.description, name);
      visit(field);
    }
  };
  visit(schema);
});

test('boards lists every shipped board and says that none ran on hardware', async () => {
  const { stdout } = await nettap(['boards']);
  for (const name of shippedBoards())
    assert.match(stdout, new RegExp(`^${name} .*never ran on hardware$`, 'm'));
});

test('check prints the board, and bad input exits with 2', async () => {
  assert.equal(JSON.parse((await nettap(['check', 'apu2'])).stdout).watchdog.driver, 'amdsbwd');
  for (const [args, expected] of [
    [['check', 'apu3'], /Did you mean "apu2"/],
    [['verify'], /verify needs FILE/],
    [['check'], /No BOARD was named/],
    [['chekc'], /Did you mean "check"/],
    [['check', 'apu2', '--jsno'], /no option --jsno. Did you mean "json"/],
  ]) {
    const { exitCode, stdout, stderr } = await nettap(args);
    assert.deepEqual([exitCode, stdout], [2, '']);
    assert.match(stderr, expected);
  }
});

test('a comment may be in any code page', async () => {
  const file = join(temporaryDirectory(), 'b.json');
  writeFileSync(file, '// café\n{ "extends": /* déjà */ "qemu-linux", "description": "a // b" }', 'latin1');
  assert.equal((await loadBoard(file)).board.description, 'a // b');
});
