/** Fills the idle slot one block at a time, from the card itself where it can. */
import { createHash, hash } from 'node:crypto';
import { type BlockIo, SECTOR } from '../formats/block-io.ts';
import { type Block, matches, type Part, Refusal, type UpdateManifest } from '../formats/bundle.ts';
import { readAppPart, SLOT_BLOCK } from '../formats/slot.ts';

export interface SlotIo extends BlockIo {
  size: number;
}

/** Where an update comes from. */
export interface Source {
  /** Yields the bytes of these blocks, in order. It throws soon after `signal` is aborted. */
  fetch(blocks: Block[], signal: AbortSignal): AsyncIterable<Buffer>;
  progress?(text: string): void;
}

export interface Filling {
  manifest: UpdateManifest;
  blocks: Block[];
  source: Source;
  signal: AbortSignal;
  idle: SlotIo;
  running: SlotIo;
  /** The size of the running slot's system part. */
  runningSize: number;
}

/** Blocks with the same content, by its hash. */
type Lacking = Map<string, Block[]>;

/** Also the place at which a filling can be stopped. */
function report({ source, signal }: Filling, text: string): void {
  signal.throwIfAborted();
  source.progress?.(text);
}

/** Makes the slot count as empty: only the last block of an update gives it a version again. */
async function strikeOut(slot: SlotIo): Promise<void> {
  await slot.write(slot.size - SECTOR, Buffer.alloc(SECTOR));
  await slot.sync();
}

async function holds(slot: BlockIo, start: number, part: Part): Promise<boolean> {
  const digest = createHash('sha256');
  for (let at = 0; at < part.size; at += SLOT_BLOCK)
    digest.update(await slot.read(start + at, Math.min(SLOT_BLOCK, part.size - at)));
  return digest.digest('hex') === part.sha256;
}

function placeOf({ manifest, idle }: Filling, { part, offset }: Block): number {
  return part === 'system' ? offset : idle.size - manifest.app.size + offset;
}

/** Takes each block that either slot has in the same place. What a broken download left is found here. */
async function takeInPlace(filling: Filling): Promise<Lacking> {
  const { blocks, idle, running } = filling;
  const lacking: Lacking = new Map();
  for (const block of blocks) {
    report(filling, `comparing ${Math.floor((100 * block.number) / blocks.length)}%`);
    const at = placeOf(filling, block);
    // A sector that cannot be read may well be written.
    const present = await idle.read(at, block.size).catch(() => undefined);
    const own = await running.read(at, block.size).catch(() => undefined);
    if (own && matches(own, block)) {
      if (!present?.equals(own)) await idle.write(at, own);
    } else if (!present || !matches(present, block))
      lacking.set(block.sha256, [...(lacking.get(block.sha256) ?? []), block]);
  }
  return lacking;
}

async function put(filling: Filling, blocks: Block[], data: Buffer): Promise<void> {
  for (const block of blocks) await filling.idle.write(placeOf(filling, block), data);
}

/** Takes the blocks that the running slot has elsewhere, as when a larger kernel has moved Node. */
async function takeMoved(filling: Filling, lacking: Lacking): Promise<void> {
  if (![...lacking.values()].some(([{ part }]) => part === 'system')) return;
  for (let at = 0; at < filling.runningSize; at += SLOT_BLOCK) {
    report(filling, 'looking for blocks that have moved');
    const data = await filling.running.read(at, SLOT_BLOCK).catch(() => undefined);
    if (!data) continue;
    const digest = hash('sha256', data);
    await put(filling, lacking.get(digest) ?? [], data);
    lacking.delete(digest);
  }
}

async function takeFromSource(filling: Filling, lacking: Lacking): Promise<number> {
  const groups = [...lacking.values()];
  const wanted = groups.map(([first]) => first);
  let [done, bytes] = [0, 0];
  filling.signal.throwIfAborted();
  for await (const data of filling.source.fetch(wanted, filling.signal)) {
    const group = groups[done++];
    if (!matches(data, group[0]))
      throw new Refusal(`block ${group[0].number} does not match the signed index`);
    await put(filling, group, data);
    bytes += data.length;
    report(filling, `receiving ${Math.floor((100 * done) / groups.length)}%`);
  }
  return bytes;
}

/** Resolves to the bytes that were fetched, once the slot has been read back. */
export async function fillSlot(filling: Filling): Promise<number> {
  const { manifest, idle } = filling;
  await strikeOut(idle);
  const lacking = await takeInPlace(filling);
  await takeMoved(filling, lacking);
  const fetched = await takeFromSource(filling, lacking);
  await idle.sync();
  filling.source.progress?.('reading back');
  const { system, app } = manifest;
  if ((await holds(idle, 0, system)) && (await holds(idle, idle.size - app.size, app))) return fetched;
  await strikeOut(idle);
  throw new Error('the slot does not read back as it was written; the card may be failing');
}

/** The version in a slot whose every byte is as it was built. */
export async function wholeVersion(slot: SlotIo): Promise<string | undefined> {
  const part = await readAppPart(slot, slot.size).catch(() => undefined);
  return part && (await holds(slot, 0, part.appliance.system)) ? part.appliance.version : undefined;
}
