/** The checks that come before the first write. */
import { type Head, parseManifest, Refusal, type UpdateManifest } from './bundle.ts';
import { isSignedBy } from './keys.ts';
import { compareVersions } from './version.ts';

export const NO_KEYS = 'this image trusts no key, so it accepts no update; flash one with update.keys set';

export interface Target {
  board: string;
  os: string;
  keys: string[];
  slotSize: number;
}

/** The manifest of a bundle that is signed, is for this board and fits. */
export function admit(head: Head, { board, os, keys, slotSize }: Target): UpdateManifest {
  if (keys.length === 0) throw new Refusal(NO_KEYS);
  if (head.signatures.length === 0) throw new Refusal('the bundle is not signed; nettap sign signs it');
  if (!isSignedBy(keys, head.manifest, head.signatures))
    throw new Refusal('the manifest was altered, or is not signed by a key that this appliance trusts');
  const manifest = parseManifest(head.manifest);
  if (manifest.board !== board || manifest.os !== os)
    throw new Refusal(`the bundle is for ${manifest.board} (${manifest.os}), and this is ${board} (${os})`);
  const size = manifest.system.size + manifest.app.size;
  if (size > slotSize) throw new Refusal(`the bundle takes ${size} bytes, and a slot holds ${slotSize}`);
  return manifest;
}

/** `role` says in a message what the `present` version is. */
export function checkOrder({ version, downgradeFrom }: UpdateManifest, present: string, role: string): void {
  const order = compareVersions(version, present);
  if (order > 0 || (downgradeFrom && compareVersions(present, downgradeFrom) <= 0)) return;
  const problem = order < 0 ? 'is older than' : 'is another build, but no newer than';
  throw new Refusal(
    `version ${version} ${problem} the ${role} ${present}; ` +
      `build with a higher --image-version, or sign with --downgrade-from ${present}`,
  );
}
