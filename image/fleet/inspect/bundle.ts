/** What an update.tar holds. */
import { stat } from 'node:fs/promises';
import { alignUp, openBlockIo, SECTOR, within } from '../../../overlay/formats/block-io.ts';
import { MEMBERS, type UpdateManifest } from '../../../overlay/formats/bundle.ts';
import { isSignedBy, SIGNATURE_SIZE } from '../../../overlay/formats/keys.ts';
import { readAppPart } from '../../../overlay/formats/slot.ts';
import { sizeOf } from '../../build/support/tree/content.ts';
import { sha256 } from '../../core/hash.ts';
import { type Bundle, openBundle } from '../update/bundle.ts';
import type { Payload, Region } from './payload.ts';

export interface BundleFacts {
  kind: 'bundle';
  size: number;
  layout: Region[];
  manifest: UpdateManifest;
  signatures: { count: number; sha256: string };
  /** Those of the bundle's own trusted keys that signed it. An appliance goes by the keys that it has already. */
  signers: string[];
  payload: Payload;
}

function layoutOf({ head, parts }: Bundle): Region[] {
  const contents = { ...head, ...parts };
  let next = SECTOR;
  return Object.entries(MEMBERS).map(([member, name]) => {
    const region = { name, start: next, size: sizeOf(contents[member as keyof typeof MEMBERS]) };
    next += alignUp(region.size, SECTOR) + SECTOR;
    return region;
  });
}

async function payloadOf({ path, parts: { app } }: Bundle): Promise<Payload> {
  await using file = await openBlockIo(path);
  try {
    const part = await readAppPart(within(file, app.offset ?? 0), app.size);
    return part
      ? { appliance: part.appliance, appSize: part.size }
      : { damage: `${MEMBERS.app} holds no application` };
  } catch (error) {
    return { damage: (error as Error).message };
  }
}

/** Refuses a bundle that does not match its manifest. */
export async function examineBundle(path: string): Promise<BundleFacts> {
  const bundle = openBundle(path);
  const { manifest, signatures } = bundle.head;
  const payload = await payloadOf(bundle);
  const keys = payload.appliance?.board.update.keys ?? [];
  return {
    kind: 'bundle',
    size: (await stat(path)).size,
    layout: layoutOf(bundle),
    manifest: bundle.manifest,
    signatures: { count: Math.floor(signatures.length / SIGNATURE_SIZE), sha256: sha256(signatures) },
    signers: keys.filter((key) => isSignedBy([key], manifest, signatures)),
    payload,
  };
}
