// Seeded properties of the parsers that meet bytes from the network.
import assert from 'node:assert/strict';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { readPrivateKey } from '../../../../image/build/6-outputs/keys.ts';
import { openBundle } from '../../../../image/fleet/update/bundle.ts';
import { admit } from '../../../../overlay/formats/admit.ts';
import { listBlocks, parseHead, parseManifest, Refusal } from '../../../../overlay/formats/bundle.ts';
import { encodePointer, parsePointer, verifiedPointer } from '../../../../overlay/formats/channel.ts';
import { parsePublicKey, publicKeyText } from '../../../../overlay/formats/keys.ts';
import { authorization, verifiedClaim } from '../../../../overlay/formats/requests.ts';
import { compareVersions, isVersion } from '../../../../overlay/formats/version.ts';
import { temporaryDirectory } from '../../../support/cli.ts';
import { seeded } from '../../../support/random.ts';
import { KEY, release, SLOT_SIZE } from '../../../support/update/unit.ts';

const random = seeded(11);

/** Parses damaged copies. Each must be refused, or else mean what `bytes` means if `strict`. */
function damageTest(bytes, parse, strict = true) {
  const meant = parse(bytes);
  let refused = 0;
  for (let round = 0; round < 400; round++) {
    try {
      const parsed = parse(random.damage(bytes));
      if (strict) assert.deepEqual(parsed, meant);
    } catch (error) {
      if (!(error instanceof Refusal)) throw error;
      refused++;
    }
  }
  assert.ok(refused > 200);
}

test("damage to a bundle's head is refused, or changes nothing", () => {
  const { start, head } = openBundle(release('1'));
  const target = { board: 'box', os: 'linux', keys: [KEY.text], slotSize: SLOT_SIZE };
  damageTest(start, (bytes) => {
    const parsed = parseHead(bytes);
    return listBlocks(admit(parsed, target), parsed.index);
  });
  damageTest(head.manifest, parseManifest, false);
});

test('a manifest of a later format, or with a field of the wrong type, is refused by name', () => {
  const { manifest } = openBundle(release('1'));
  const parse = (fields) => () => parseManifest(Buffer.from(JSON.stringify({ ...manifest, ...fields })));
  assert.throws(parse({ format: 2 }), /has format 2, and this version reads 1/);
  for (const field of ['board', 'os', 'version', 'downgradeFrom', 'system', 'app', 'index']) {
    for (const value of [null, -1, [], {}])
      assert.throws(parse({ [field]: value }), new RegExp(`"${field}"`));
  }
  assert.throws(parse({ board: '../box' }), /"board"/);
});

test('damage to a channel or a request is refused, or changes nothing', async () => {
  const digest = 'ab'.repeat(32);
  const general = { version: '1', content: digest, head: { size: 512, sha256: digest } };
  const pointer = { board: 'box', general, phased: { ...general, version: '2', percent: 5 } };
  const file = await encodePointer(pointer, [KEY.key]);
  assert.deepEqual(verifiedPointer(Buffer.from(`${file}`.replaceAll('\n', '\r\n')), [KEY.text]), pointer);
  damageTest(file, (bytes) => verifiedPointer(bytes, [KEY.text]));
  damageTest(file, parsePointer, false);
  const header = await authorization([KEY.key], { path: '/update', nonce: 'n', subject: digest });
  damageTest(Buffer.from(header), (bytes) => {
    const claim = verifiedClaim([KEY.text], '/update', bytes.toString('latin1'));
    if (!claim) throw new Refusal();
    return claim;
  });
});

test('versions rank as in Semantic Versioning', () => {
  const ranked =
    '0.9 1.0.0-1 1.0.0-alpha 1.0.0-alpha.1 1.0.0-beta.2 1.0.0-beta.11 1 v1.0.0.1 1.2 1.10 2026.12.20';
  const versions = ranked.split(' ');
  for (const [i, a] of versions.entries()) {
    for (const [j, b] of versions.entries()) assert.equal(Math.sign(compareVersions(a, b)), Math.sign(i - j));
  }
  assert.equal(compareVersions('1.0+a', 'v1+b'), 0);
  assert.deepEqual(['', '1.', '1.2.3.4.5', 'latest', '1/2', '1\n'].filter(isVersion), []);
});

test('keys are read as editors and secret stores leave them', () => {
  const pem = readFileSync(KEY.file, 'utf8');
  const path = join(temporaryDirectory(), 'key');
  const forms = [
    `\ufeff${pem.replaceAll('\n', '\r\n')}`,
    pem.replaceAll('\n', '\\n'),
    Buffer.from(`\ufeff${pem}`, 'utf16le'),
  ];
  for (const form of forms) {
    writeFileSync(path, form);
    assert.equal(publicKeyText(readPrivateKey(path)), KEY.text);
  }
  assert.throws(() => parsePublicKey(pem), /private key, which must never go into an image/);
  assert.throws(() => readPrivateKey(KEY.file.replace(/key$/, 'pub')), /holds a public key/);
});
