// Keys that are no files: OpenSSH's agent, and OpenSSL as a user's command.
import assert from 'node:assert/strict';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { execa } from 'execa';
import { readSigner } from '../../../../image/build/6-outputs/keys.ts';
import { isSignedBy, parsePublicKey, signWith } from '../../../../overlay/formats/keys.ts';
import { nettap, temporaryDirectory } from '../../../support/cli.ts';
import { KEY, release, Unit } from '../../../support/update/unit.ts';

const MESSAGE = Buffer.from('a message\n');
const PUBLIC_FILE = KEY.file.replace(/key$/, 'pub');
delete process.env.SSH_AUTH_SOCK;

async function sshKey(type) {
  const file = join(temporaryDirectory(), 'id');
  await execa('ssh-keygen', ['-q', '-t', type, '-N', '', '-C', 'ops at pop 3', '-f', file]);
  return { file, publicFile: `${file}.pub` };
}

test('a key in ssh-agent signs a bundle and the requests that install it', async (t) => {
  const env = { SSH_AUTH_SOCK: join(temporaryDirectory(), 'agent') };
  const agent = execa('ssh-agent', ['-D', '-a', env.SSH_AUTH_SOCK], { reject: false });
  t.after(() => agent.kill());
  await once(agent.stdout, 'data');
  const { file, publicFile } = await sshKey('ed25519');
  const update = { keys: [parsePublicKey(readFileSync(publicFile, 'utf8'))] };
  const bundle = release('2', { update, signers: [] });
  const run = (...args) => nettap([...args, '--key', publicFile], { env });

  const early = await run('sign', bundle);
  assert.deepEqual([early.exitCode, /ssh-agent did not sign.*does not hold/.test(early.stderr)], [2, true]);
  await execa('ssh-add', [file], { env });
  using unit = await Unit.start(release('1', { update }));
  await run('sign', bundle);
  const { stderr } = await run('update', unit.host, '--bundle', bundle);
  assert.deepEqual([unit.version, unit.last?.result], ['2', 'kept'], stderr);
  assert.throws(() => readSigner(file), /load it with ssh-add/);
});

test("a command's signature may be raw, hexadecimal or base64, and is checked", async (t) => {
  t.after(() => delete process.env.NETTAP_SIGN_COMMAND);
  const signBy = (command) => {
    process.env.NETTAP_SIGN_COMMAND = command;
    return signWith([readSigner(PUBLIC_FILE)], MESSAGE);
  };
  const openssl = (file) => `openssl pkeyutl -sign -rawin -inkey ${KEY.file} -in ${file}`;
  const byName = openssl('"$NETTAP_MESSAGE"');
  for (const command of [byName, `${byName} | od -An -vtx1`, `${openssl('/dev/stdin')} | base64`])
    assert.ok(isSignedBy([KEY.text], MESSAGE, await signBy(command)), command);
  await assert.rejects(signBy('exit 3'), /exited with 3/);
  await assert.rejects(signBy('echo signed'), /not 64 bytes/);
  await assert.rejects(signBy(openssl(PUBLIC_FILE)), /does not verify/);
});

test('a public key with nothing to sign for it, or of another type, is refused by name', async () => {
  assert.throws(() => readSigner(PUBLIC_FILE), /holds a public key, and signing takes the private one/);
  const { publicFile } = await sshKey('ecdsa');
  assert.throws(() => readSigner(publicFile), /only the type ssh-ed25519 serves, not ecdsa-sha2-nistp256/);
});
