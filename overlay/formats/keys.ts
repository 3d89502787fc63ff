/** Ed25519 keys and signatures. A public key's text is "ed25519:" and its 32 bytes in base64. */
import { createPublicKey, hash, type KeyObject, sign, verify } from 'node:crypto';

const PREFIX = 'ed25519:';
const KEY_TEXT = /^ed25519:([A-Za-z0-9+/]{43})=?$/;
export const SIGNATURE_SIZE = 64;
/** On one document. Several let a fleet that is between two keys accept it. */
export const MAX_SIGNATURES = 8;

const SSH_TYPE = 'ssh-ed25519';
/** A line of an OpenSSH public key file. */
const SSH_KEY_TEXT = /^ssh-ed25519\s+(AAAAC3NzaC1lZDI1NTE5AAAAI[A-Za-z0-9+/]{43})(\s.*)?$/;
const KEY_SIZE = 32;

/** Holds a private key that nettap never sees. */
export interface ExternalSigner {
  publicKey: string;
  sign(message: Buffer): Promise<Buffer>;
}
export type Signer = KeyObject | ExternalSigner;

/** Of a public key, a private key or whatever holds one. */
export function publicKeyText(key: Signer): string {
  if ('publicKey' in key) return key.publicKey;
  if (key.asymmetricKeyType !== 'ed25519')
    throw new Error(`the key's type is ${key.asymmetricKeyType}, not ed25519`);
  const { x = '' } = key.export({ format: 'jwk' });
  return PREFIX + Buffer.from(x, 'base64url').toString('base64');
}

function keyOf(text: string): KeyObject {
  const x = Buffer.from(text.slice(PREFIX.length), 'base64').toString('base64url');
  return createPublicKey({ format: 'jwk', key: { kty: 'OKP', crv: 'Ed25519', x } });
}

/** The "string" of RFC 4251, section 5: a length, then the bytes. */
export function sshString(bytes: Buffer): Buffer {
  const length = Buffer.alloc(4);
  length.writeUInt32BE(bytes.length);
  return Buffer.concat([length, bytes]);
}

/** A public key as SSH sends it (RFC 8709, section 4). */
export function sshKeyBlob(text: string): Buffer {
  const key = Buffer.from(text.slice(PREFIX.length), 'base64');
  return Buffer.concat([Buffer.from(SSH_TYPE), key].map(sshString));
}

/** Of a unit's own key, in the form that ssh-keygen -l prints. */
export function fingerprintOf(key: KeyObject): string {
  return `SHA256:${hash('sha256', sshKeyBlob(publicKeyText(key)), 'base64').replace(/=$/, '')}`;
}

/** PEM that was indented, or that lost its line ends, in the form that OpenSSL reads. */
export function tidyPem(text: string): string | undefined {
  const [, kind, body] = /-----BEGIN ([A-Z ]{1,40})-----([^-]*)-----END \1-----/.exec(text) ?? [];
  if (!kind) return undefined;
  const lines = body.replace(/\\n|\s/g, '').replace(/.{1,64}/g, '$&\n');
  return `-----BEGIN ${kind}-----\n${lines}-----END ${kind}-----\n`;
}

/** The one-line text of a public key that is given as that, as an OpenSSH line or as PEM. */
export function parsePublicKey(text: string): string {
  if (text.includes('PRIVATE KEY'))
    throw new Error('it is a private key, which must never go into an image. Use the .pub file.');
  const line = text.trim();
  if (KEY_TEXT.test(line)) return publicKeyText(keyOf(line));
  const [, blob] = SSH_KEY_TEXT.exec(line) ?? [];
  if (blob) return PREFIX + Buffer.from(blob, 'base64').subarray(-KEY_SIZE).toString('base64');
  if (/^(sk-|ssh-rsa|ssh-dss|ecdsa-)/.test(line))
    throw new Error(`of SSH keys only the type ${SSH_TYPE} serves, not ${line.split(/\s/)[0].slice(0, 40)}.`);
  let key: KeyObject;
  try {
    key = createPublicKey(tidyPem(text) ?? '');
  } catch {
    throw new Error(`a key is "${PREFIX}" and 44 characters of base64, or PEM. nettap keygen makes one.`);
  }
  return publicKeyText(key);
}

/** One signature by each key, end to end. */
export async function signWith(keys: Signer[], message: Buffer): Promise<Buffer> {
  const signatures = keys.map((key) => ('publicKey' in key ? key.sign(message) : sign(null, message, key)));
  return Buffer.concat(await Promise.all(signatures));
}

/** Whether one of the `trusted` keys made one of the signatures. No clock plays a part. */
export function isSignedBy(trusted: string[], message: Buffer, signatures: Buffer): boolean {
  const keys = trusted.map(keyOf);
  const count = Math.min(MAX_SIGNATURES, Math.floor(signatures.length / SIGNATURE_SIZE));
  for (let index = 0; index < count; index++) {
    const signature = signatures.subarray(index * SIGNATURE_SIZE, (index + 1) * SIGNATURE_SIZE);
    if (keys.some((key) => verify(null, message, key, signature))) return true;
  }
  return false;
}
