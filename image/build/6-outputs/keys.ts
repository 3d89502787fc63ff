/** Key files. A private key is PKCS #8 in PEM, as OpenSSL writes it. */
import { createPrivateKey, generateKeyPairSync, type KeyObject } from 'node:crypto';
import { existsSync, mkdirSync, writeFileSync } from 'node:fs';
import { dirname } from 'node:path';
import { readText } from '../../../apps/lib/config/decode.ts';
import { MAX_SIGNATURES, publicKeyText, tidyPem } from '../../../overlay/formats/keys.ts';
import { BadInput } from '../../core/errors.ts';

const KEY_FILE_LIMIT = 64_000;

export interface KeyFiles {
  privateFile: string;
  publicFile: string;
  publicKey: string;
}

/** Writes NAME.key and NAME.pub. It never replaces a file. */
export function generateKeyFiles(name: string): KeyFiles {
  const stem = name.replace(/\.(key|pub)$/, '');
  const [privateFile, publicFile] = [`${stem}.key`, `${stem}.pub`];
  const taken = [privateFile, publicFile].find((path) => existsSync(path));
  if (taken) {
    throw new BadInput(
      `${taken} exists.`,
      'Choose another name: appliances that trust a lost key can only be flashed again.',
    );
  }
  const { privateKey } = generateKeyPairSync('ed25519');
  const publicKey = publicKeyText(privateKey);
  mkdirSync(dirname(stem), { recursive: true });
  writeFileSync(privateFile, privateKey.export({ type: 'pkcs8', format: 'pem' }), {
    mode: 0o600,
    flag: 'wx',
  });
  writeFileSync(publicFile, `${publicKey}\n`, { flag: 'wx' });
  return { privateFile, publicFile, publicKey };
}

function whyNoKey(text: string): string {
  if (/ed25519:|PUBLIC KEY/.test(text)) return 'holds a public key, and signing takes the private one';
  if (text.includes('ENCRYPTED')) return 'is encrypted; give nettap the output of "openssl pkey -in FILE"';
  return 'holds no private key in PKCS #8 PEM';
}

export function readPrivateKey(path: string): KeyObject {
  // A key that was pasted in place of its path must not be echoed into a log.
  if (path.includes('PRIVATE KEY')) throw new BadInput('Give the path of the key file, not the key itself.');
  const text = readText(path, KEY_FILE_LIMIT);
  let key: KeyObject;
  try {
    key = createPrivateKey({ key: tidyPem(text) ?? '', passphrase: '' });
  } catch {
    throw new BadInput(`${path} ${whyNoKey(text)}.`, 'nettap keygen makes a key pair.');
  }
  if (key.asymmetricKeyType === 'ed25519') return key;
  throw new BadInput(`${path} holds a key of type ${key.asymmetricKeyType}, not ed25519.`);
}

/** The option of each command that signs. */
export const KEY_OPTION = {
  type: 'string',
  multiple: true,
  value: 'FILE',
  help: 'The private key; repeat it while keys are being rotated (default: $NETTAP_KEY)',
} as const;

export function readKeyOption(given: string[] | undefined): KeyObject[] {
  const paths = given ?? (process.env.NETTAP_KEY ? [process.env.NETTAP_KEY] : []);
  if (paths.length === 0)
    throw new BadInput('This needs a private key.', 'Name its file with --key or in NETTAP_KEY.');
  if (paths.length > MAX_SIGNATURES) throw new BadInput(`At most ${MAX_SIGNATURES} keys can sign at once.`);
  return paths.map(readPrivateKey);
}
