/** A suite's signed InRelease file, which gives the hash of its package list. */
import { existsSync, readFileSync } from 'node:fs';
import { BadInput, Failure } from '../../../core/errors.ts';
import { ownPath } from '../../../core/paths.ts';
import { note } from '../../../core/progress.ts';
import { getSmall } from '../http.ts';
import type { Mirror } from './host-sources.ts';

/** A package list that Debian has vouched for. */
export interface Suite {
  mirror: string;
  list: string;
  sha256: string;
}

export const MIRROR_HINT =
  'Check the network and the proxy variables, or name a Debian mirror in NETTAP_DEBIAN_MIRROR.';
const LIMIT = 2_000_000;
const LISTS = ['Packages.xz', 'Packages.gz', 'Packages'].map((name) => `main/binary-amd64/${name}`);

/** Debian's archive keys, the user's, and those that the host trusts for this mirror. */
function keyrings({ signedBy = '' }: Mirror): Buffer[] {
  const named = process.env.NETTAP_DEBIAN_KEYRING;
  if (named && !existsSync(named))
    throw new BadInput(`NETTAP_DEBIAN_KEYRING names ${named}, and there is no such file.`);
  const files = [
    ownPath('image/build/2-inputs/debian/archive-keys.asc'),
    named ?? '',
    ...signedBy.split(/[,\s]+/),
  ];
  const inline = signedBy.includes('BEGIN PGP') ? [Buffer.from(signedBy)] : [];
  return [
    ...files
      .filter((path) => path.includes('/') || path === named)
      .filter(existsSync)
      .map((path) => readFileSync(path)),
    ...inline,
  ];
}

/** The signed part of the text, or undefined. One good signature is enough, as for apt, and no clock has a say. */
async function verified(cleartextMessage: string, mirror: Mirror): Promise<string | undefined> {
  const { readCleartextMessage, readKeys, verify } = await import('openpgp');
  const read = (ring: Buffer): ReturnType<typeof readKeys> =>
    ring.includes('BEGIN PGP') ? readKeys({ armoredKeys: ring.toString() }) : readKeys({ binaryKeys: ring });
  const rings = await Promise.allSettled(keyrings(mirror).map(read));
  const verificationKeys = rings.flatMap((ring) => (ring.status === 'fulfilled' ? ring.value : []));
  try {
    const message = await readCleartextMessage({ cleartextMessage });
    const { data, signatures } = await verify({ message, verificationKeys, date: null });
    await Promise.any(signatures.map((signature) => signature.verified));
    return data;
  } catch {
    return undefined;
  }
}

/** Undefined when the mirror has no such suite, or is not Debian's. */
export async function readSuite(mirror: Mirror, codename: string): Promise<Suite | undefined> {
  const folder = `${mirror.url}/dists/${codename}`;
  const signed = (await getSmall(`${folder}/InRelease`, LIMIT, MIRROR_HINT))?.toString();
  if (!signed || !/^Origin: Debian\r?$/m.test(signed)) return undefined;
  const text = await verified(signed, mirror);
  const name = `${folder.replace(/\/\/[^/]*@/, '//')}/InRelease`;
  if (text === undefined) {
    throw new Failure(
      `${name} has no good signature by one of Debian's archive keys.`,
      'If you sign this mirror yourself, name your public key in NETTAP_DEBIAN_KEYRING.',
    );
  }
  const field = (key: string): string | undefined => new RegExp(`^${key}: (.*)$`, 'm').exec(text)?.[1];
  if (field('Codename') !== codename)
    throw new Failure(`${name} describes ${field('Codename')}, not ${codename}.`);
  if (Date.parse(field('Valid-Until') ?? '') < Date.now())
    note(`Warning: ${name} expired on ${field('Valid-Until')}, so the mirror may lack security fixes.`);
  for (const path of LISTS) {
    const sha256 = new RegExp(`^ ([0-9a-f]{64}) +\\d+ ${path}$`, 'm').exec(text)?.[1];
    if (sha256) return { mirror: mirror.url, list: `${folder}/${path}`, sha256 };
  }
  throw new Failure(`${name} lists no packages for amd64.`);
}
