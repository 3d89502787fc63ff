/** Signs a bundle after the build. */
import { encodeManifest } from '../../../overlay/formats/bundle.ts';
import {
  isSignedBy,
  MAX_SIGNATURES,
  publicKeyText,
  SIGNATURE_SIZE,
  type Signer,
  signWith,
} from '../../../overlay/formats/keys.ts';
import { writeBundleFile } from '../../build/6-outputs/update-bundle.ts';
import { checkVersion } from '../../build/6-outputs/version.ts';
import { BadInput } from '../../core/errors.ts';
import { replaceFile } from '../../core/files.ts';
import type { Bundle } from './bundle.ts';

/** Adds to the signatures, unless `downgradeFrom` changes the manifest and so voids them. Returns how many there are. */
export async function signBundle(
  bundle: Bundle,
  keys: Signer[],
  to: string,
  downgradeFrom?: string,
): Promise<number> {
  const { head, parts } = bundle;
  const manifest =
    downgradeFrom === undefined
      ? head.manifest
      : encodeManifest({ ...bundle.manifest, downgradeFrom: checkVersion(downgradeFrom) });
  let signatures = manifest.equals(head.manifest) ? head.signatures : Buffer.alloc(0);
  if (signatures.length % SIGNATURE_SIZE !== 0) throw new BadInput(`${bundle.path} has a damaged signature.`);
  for (const key of keys) {
    if (!isSignedBy([publicKeyText(key)], manifest, signatures))
      signatures = Buffer.concat([signatures, await signWith([key], manifest)]);
  }
  const count = signatures.length / SIGNATURE_SIZE;
  if (count > MAX_SIGNATURES)
    throw new BadInput(`${bundle.path} would have ${count} signatures, and ${MAX_SIGNATURES} are read.`);
  replaceFile(to, (path) =>
    writeBundleFile(path, { ...head, manifest, signatures }, parts.system, parts.app),
  );
  return count;
}
