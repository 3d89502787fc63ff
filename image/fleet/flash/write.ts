/** Writes a plan to a card and reads it back. */

import { formatSize } from '../../../apps/lib/config/format-size.ts';
import type { BlockIo } from '../../../overlay/formats/block-io.ts';
import type { Extent } from '../../build/4-disk/extents.ts';
import { Failure } from '../../core/errors.ts';
import { step } from '../../core/progress.ts';
import type { Plan } from './plan.ts';

/** Each is flushed, so that progress is the card's and not the cache's. */
const CHUNK = 4 * 1024 * 1024;
/** The boot sector and the primary table. Without them no firmware starts the card. */
const HEAD: Extent = { start: 0, size: 64 * 1024 };

function* chunks(extents: Extent[]): Generator<Extent> {
  for (const { start, size } of extents) {
    for (let at = 0; at < size; at += CHUNK) yield { start: start + at, size: Math.min(CHUNK, size - at) };
  }
}

export const totalSize = (extents: Extent[]): number => extents.reduce((sum, { size }) => sum + size, 0);

function eachChunk(title: string, extents: Extent[], work: (chunk: Extent) => Promise<void>): Promise<void> {
  const total = totalSize(extents);
  return step(`${title} ${formatSize(total)}`, async (report) => {
    let done = 0;
    for (const chunk of chunks(extents)) {
      await work(chunk);
      done += chunk.size;
      report(`${Math.floor((100 * done) / total)}%`);
    }
  });
}

/** Reads of `card` must pass the cache. The head goes last, so a flash that fails leaves nothing that half boots. */
export async function writeCard(card: BlockIo, plan: Plan): Promise<void> {
  const write = async ({ start, size }: Extent): Promise<void> => {
    await card.write(start, await plan.read(start, size));
    await card.sync();
  };
  const compare = async ({ start, size }: Extent): Promise<void> => {
    const [wanted, found] = await Promise.all([plan.read(start, size), card.read(start, size)]);
    if (found.equals(wanted)) return;
    const at = found.findIndex((byte, index) => byte !== wanted[index]);
    throw new Failure(
      `The card did not keep what was written: byte ${start + at} reads ${found[at]}, not ${wanted[at]}.`,
      'The card or its reader is faulty, or the card is smaller than it claims. Use another.',
    );
  };
  const [first, ...rest] = plan.extents;
  const body = [{ start: HEAD.size, size: first.size - HEAD.size }, ...rest];

  await card.write(HEAD.start, Buffer.alloc(HEAD.size));
  await card.sync();
  // All is written before any is read: a counterfeit card folds high addresses onto low ones.
  await eachChunk('Write', body, write);
  await eachChunk('Read back', body, compare);
  await write(HEAD);
  await compare(HEAD);
}
