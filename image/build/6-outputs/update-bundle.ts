/** Writes update.tar. */
import { writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import type { Board } from '../../../boards/board.ts';
import {
  BUNDLE_FORMAT,
  BUNDLE_TYPE,
  encodeManifest,
  type Head,
  indexOf,
  MEMBERS,
  type Part,
} from '../../../overlay/formats/bundle.ts';
import { signWith } from '../../../overlay/formats/keys.ts';
import { SLOT_BLOCK } from '../../../overlay/formats/slot.ts';
import { type Blob, cached } from '../support/cache/cache.ts';
import { layOutTar } from '../support/filesystem/archives.ts';
import { hashImage, type Image, writeImage } from '../support/filesystem/pieces.ts';
import { type Content, hashOf, readContent, sizeOf } from '../support/tree/content.ts';
import { readSigner } from './keys.ts';
import { checkVersion } from './version.ts';

const READ_SIZE = 16 * SLOT_BLOCK;

interface Contents {
  board: Pick<Board, 'name' | 'os'>;
  version: string;
  system: Content;
  app: Buffer;
}

export interface UpdatePlan extends Contents {
  path: string;
  system: Blob;
  keyFile?: string;
}

const partOf = (content: Content): Part => ({ size: sizeOf(content), sha256: hashOf(content) });

async function systemIndex(system: Blob): Promise<Buffer> {
  const inputs = { system: system.sha256, format: BUNDLE_FORMAT };
  const entry = await cached(
    { step: 'block-index', title: 'Index the system part', module: import.meta.filename, inputs },
    (directory) => {
      const digests: Buffer[] = [];
      for (let at = 0; at < system.size; at += READ_SIZE)
        digests.push(indexOf(readContent(system, at, READ_SIZE)));
      return writeFile(join(directory, 'index'), Buffer.concat(digests));
    },
  );
  return readContent(entry.file('index'));
}

export function writeBundleFile(path: string, head: Head, system: Content, app: Content): Image {
  const members = {
    [MEMBERS.manifest]: head.manifest,
    [MEMBERS.signatures]: head.signatures,
    [MEMBERS.index]: head.index,
    [MEMBERS.system]: system,
    [MEMBERS.app]: app,
  };
  const image = layOutTar(members, 0);
  writeImage(path, image);
  return image;
}

export function manifestOf({ board, version, system, app }: Contents, index: Buffer): Buffer {
  return encodeManifest({
    type: BUNDLE_TYPE,
    format: BUNDLE_FORMAT,
    board: board.name,
    os: board.os,
    version: checkVersion(version),
    index: partOf(index),
    system: partOf(system),
    app: partOf(app),
  });
}

/** The same inputs give the same bytes, signed or not: Ed25519 uses no random numbers. */
export async function writeUpdate(plan: UpdatePlan): Promise<Part> {
  const { path, system, app, keyFile } = plan;
  const keys = keyFile === undefined ? [] : [readSigner(keyFile)];
  const index = Buffer.concat([await systemIndex(system), indexOf(app)]);
  const manifest = manifestOf(plan, index);
  const signatures = await signWith(keys, manifest);
  const image = writeBundleFile(path, { manifest, signatures, index }, system, app);
  return { size: image.size, sha256: hashImage(image) };
}
