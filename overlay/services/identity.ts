/** The unit's own key, made at its first boot, by which TLS clients know it as they would an SSH host. */
import { createPrivateKey, createPublicKey, generateKeyPairSync, type KeyObject, sign } from 'node:crypto';
import type { BlockIo } from '../formats/block-io.ts';
import { loadRecord, saveBothCopies } from '../formats/store.ts';

/** The tags of X.690. */
const TAG = { integer: 2, bits: 3, oid: 6, text: 12, utcTime: 23, time: 24, sequence: 0x30, set: 0x31 };
/** 1.3.101.112 (RFC 8410) and 2.5.4.3. */
const OID = { ed25519: Buffer.of(0x2b, 0x65, 0x70), commonName: Buffer.of(0x55, 4, 3) };

/** TLS options of a unit, which goes by no certificate authority. Node would spend time and memory on its list. */
export const NO_AUTHORITIES = { ca: [], rejectUnauthorized: false };

/** Never rejects. On a card that cannot store it, the key lasts for one boot. */
export async function loadIdentity(store: BlockIo): Promise<KeyObject> {
  try {
    const { value } = await loadRecord<{ key: string }>(store, 'identity');
    if (value) return createPrivateKey(value.key);
  } catch {
    // The event log reports an unusable store.
  }
  const { privateKey } = generateKeyPairSync('ed25519');
  await saveBothCopies(store, 'identity', { key: pemOf(privateKey) }).catch(() => {});
  return privateKey;
}

const pemOf = (key: KeyObject): string => String(key.export({ type: 'pkcs8', format: 'pem' }));

/** One DER element of less than 256 bytes. */
function der(tag: number, ...parts: Buffer[]): Buffer {
  const content = Buffer.concat(parts);
  const length = content.length < 0x80 ? [content.length] : [0x81, content.length];
  return Buffer.concat([Buffer.of(tag, ...length), content]);
}

/** The key with a self-signed certificate that never expires (RFC 5280, 4.1). Node cannot write one. */
export function credentialsOf(key: KeyObject): { key: string; cert: string } {
  const algorithm = der(TAG.sequence, der(TAG.oid, OID.ed25519));
  const commonName = der(TAG.sequence, der(TAG.oid, OID.commonName), der(TAG.text, Buffer.from('nettap')));
  const name = der(TAG.sequence, der(TAG.set, commonName));
  const notBefore = der(TAG.utcTime, Buffer.from('700101000000Z'));
  const validity = der(TAG.sequence, notBefore, der(TAG.time, Buffer.from('99991231235959Z')));
  const subjectKey = createPublicKey(key).export({ type: 'spki', format: 'der' });
  const body = der(TAG.sequence, der(TAG.integer, Buffer.of(1)), algorithm, name, validity, name, subjectKey);
  const certificate = der(TAG.sequence, body, algorithm, der(TAG.bits, Buffer.of(0), sign(null, body, key)));
  const lines = certificate.toString('base64').replace(/.{1,64}/g, '$&\n');
  return { key: pemOf(key), cert: `-----BEGIN CERTIFICATE-----\n${lines}-----END CERTIFICATE-----\n` };
}
