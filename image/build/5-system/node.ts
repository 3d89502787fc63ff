import { statSync } from 'node:fs';
import { join } from 'node:path';
import { packagePath } from '../../core/paths.ts';
import type { Input } from '../2-inputs/input.ts';
import { type Blob, cached } from '../support/cache/cache.ts';
import { stripped } from '../support/elf/elf.ts';
import { ImageFile } from '../support/filesystem/pieces.ts';
import { readContent } from '../support/tree/content.ts';

/** Node needs the first two. base-files holds the licence texts that their copyright files refer to. */
export const RUNTIME_PACKAGES = ['libc6', 'libstdc++6', 'base-files'];

/** The official Node program without its symbol tables and its unwind index. It is `fresh` when the cache did not have it. */
export async function strippedNode(node: Input): Promise<{ node: Blob; fresh: boolean }> {
  let fresh = false;
  const key = {
    step: 'strip',
    title: 'Strip Node',
    module: import.meta.filename,
    inputs: { node: node.sha256 },
  };
  const entry = await cached(key, async (directory) => {
    fresh = true;
    const path = packagePath(node.name, 'bin', 'node');
    const whole = { path, size: statSync(path).size, sha256: node.sha256 };
    const { patches, size } = stripped((offset, length) => readContent(whole, offset, length));
    using file = new ImageFile(join(directory, 'node'));
    for (const { offset, content } of [{ offset: 0, content: { ...whole, size } }, ...patches])
      file.write(offset, content);
  });
  return { node: entry.file('node'), fresh };
}
