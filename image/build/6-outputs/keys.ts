/** Key files. A private key is PKCS #8 in PEM, as OpenSSL writes it. */
import { createPrivateKey, generateKeyPairSync, type KeyObject } from 'node:crypto';
import { existsSync, mkdirSync, writeFileSync } from 'node:fs';
import { dirname } from 'node:path';
import { readText } from '../../../apps/lib/config/decode.ts';
import {
  MAX_SIGNATURES,
  parsePublicKey,
  publicKeyText,
  type Signer,
  tidyPem,
} from '../../../overlay/formats/keys.ts';
import { BadInput } from '../../core/errors.ts';
import { externalSigner } from './signers.ts';

const KEY_FILE_LIMIT = 64_000;
const PUBLIC_KEY = /^\s*(ed25519:|ssh-|sk-|ecdsa-)|PUBLIC KEY/;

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
  if (PUBLIC_KEY.test(text)) return 'holds a public key, and signing takes the private one';
  if (text.includes('OPENSSH')) return 'is an OpenSSH key; load it with ssh-add, and name its .pub file';
  if (text.includes('ENCRYPTED')) return 'is encrypted; give nettap the output of "openssl pkey -in FILE"';
  return 'holds no private key in PKCS #8 PEM';
}

function readKeyFile(path: string): string {
  // A key that was pasted in place of its path must not be echoed into a log.
  if (path.includes('PRIVATE KEY')) throw new BadInput('Give the path of the key file, not the key itself.');
  return readText(path, KEY_FILE_LIMIT);
}

export function readPrivateKey(path: string, text: string = readKeyFile(path)): KeyObject {
  let key: KeyObject;
  try {
    key = createPrivateKey({ key: tidyPem(text) ?? '', passphrase: '' });
  } catch {
    throw new BadInput(`${path} ${whyNoKey(text)}.`, 'nettap keygen makes a key pair.');
  }
  if (key.asymmetricKeyType === 'ed25519') return key;
  throw new BadInput(`${path} holds a key of type ${key.asymmetricKeyType}, not ed25519.`);
}

/** A private key signs by itself. A public key names the one that a command or ssh-agent holds. */
export function readSigner(path: string): Signer {
  const text = readKeyFile(path);
  if (!PUBLIC_KEY.test(text) || text.includes('PRIVATE KEY')) return readPrivateKey(path, text);
  let signer: Signer | undefined;
  try {
    signer = externalSigner(parsePublicKey(text));
  } catch (error) {
    throw new BadInput(`${path} holds no usable key: ${(error as Error).message}`);
  }
  if (signer) return signer;
  throw new BadInput(
    `${path} ${whyNoKey(text)}.`,
    'Name the private key, or set SSH_AUTH_SOCK or NETTAP_SIGN_COMMAND to what holds it.',
  );
}

/** The option of each command that signs. */
export const KEY_OPTION = {
  type: 'string',
  multiple: true,
  value: 'FILE',
  help: 'The private key, or the public half of one in ssh-agent; repeat it to rotate keys (default: $NETTAP_KEY)',
} as const;

export function readKeyOption(given: string[] | undefined): Signer[] {
  const paths = given ?? (process.env.NETTAP_KEY ? [process.env.NETTAP_KEY] : []);
  if (paths.length === 0)
    throw new BadInput('This needs a private key.', 'Name its file with --key or in NETTAP_KEY.');
  if (paths.length > MAX_SIGNATURES) throw new BadInput(`At most ${MAX_SIGNATURES} keys can sign at once.`);
  return paths.map(readSigner);
}
