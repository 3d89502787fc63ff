/** QEMU's record of a card's writes and flushes (block/blklogwrites.c), and the cards that a power cut can leave. */
import { readFileSync } from 'node:fs';
import { SECTOR } from '../../../overlay/formats/block-io.ts';

const FLUSH = 1n;
const DISCARD = 4n;

/** The writes between one flush and the next, each as `{ offset, data }`. No flush follows the last lot. */
export function readEpochs(path) {
  const log = readFileSync(path);
  const epochs = [[]];
  let at = SECTOR;
  for (let left = Number(log.readBigUInt64LE(16)); left > 0; left--) {
    const [sector, count, flags] = [0, 8, 16].map((field) => log.readBigUInt64LE(at + field));
    const size = flags & DISCARD ? 0 : Number(count) * SECTOR;
    const data = log.subarray(at + SECTOR, at + SECTOR + size);
    if (flags & FLUSH) epochs.push([]);
    else if (size > 0) epochs.at(-1).push({ offset: Number(sector) * SECTOR, data });
    at += SECTOR + size;
  }
  return epochs;
}

export function apply(card, writes) {
  for (const { offset, data } of writes) data.copy(card, offset);
}

/** Some of the sectors of these writes, in any order. */
export function survivors(writes, random) {
  const share = random.pick([10, 50, 90]);
  const sectors = writes.flatMap(({ offset, data }) =>
    Array.from({ length: data.length / SECTOR }, (_, index) => ({
      offset: offset + index * SECTOR,
      data: data.subarray(index * SECTOR, (index + 1) * SECTOR),
      turn: random.below(1 << 30),
    })),
  );
  return sectors.filter(() => random.below(100) < share).sort((one, other) => one.turn - other.turn);
}

/** A `Card` in memory, whose writes `undo` takes back. */
export function scratchCard(bytes) {
  const saved = [];
  return {
    size: bytes.length,
    read: async (offset, length) => Buffer.concat([bytes.subarray(offset, offset + length)], length),
    async write(offset, data) {
      saved.push({ offset, data: Buffer.from(bytes.subarray(offset, offset + data.length)) });
      bytes.set(data, offset);
    },
    sync: async () => {},
    undo: () => apply(bytes, saved.splice(0).reverse()),
  };
}
