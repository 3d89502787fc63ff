/** The one way in which a file is replaced: after a crash or a power cut it is the old one or the new one. */
import { randomBytes } from 'node:crypto';
import { closeSync, existsSync, fsyncSync, openSync, renameSync, rmSync } from 'node:fs';
import { open, rename } from 'node:fs/promises';
import { dirname } from 'node:path';
import { flushDriveCache, flushDriveCacheSync } from './drive-cache.ts';

export const PARTIAL = '.partial';

function flushSync(path: string): void {
  const descriptor = openSync(path, 'r');
  try {
    fsyncSync(descriptor);
  } finally {
    closeSync(descriptor);
  }
  flushDriveCacheSync();
}

async function flush(path: string): Promise<void> {
  await using file = await open(path, 'r');
  await file.sync();
  await flushDriveCache();
}

/** Write to `partial`, then commit. What was not committed is removed on disposal. */
export class Replacement implements Disposable {
  readonly partial: string;
  readonly #path: string;

  /** A file's only writer reuses one name, so that power cuts leave no heap of partial files. */
  constructor(path: string, { onlyWriter = false } = {}) {
    this.#path = path;
    this.partial = onlyWriter ? path + PARTIAL : `${path}.${randomBytes(4).toString('hex')}${PARTIAL}`;
  }

  async commit(): Promise<void> {
    await flush(this.partial);
    await rename(this.partial, this.#path);
    await flush(dirname(this.#path));
  }

  commitSync(): void {
    flushSync(this.partial);
    renameSync(this.partial, this.#path);
    flushSync(dirname(this.#path));
  }

  [Symbol.dispose](): void {
    if (existsSync(this.partial)) rmSync(this.partial);
  }
}
