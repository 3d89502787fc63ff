/**
 * Frames of every length, tagged and untagged, must cross the appliance both ways, unchanged and in order.
 * A user's own application may drop tagged ones, since the check cannot know which VLANs it carries.
 */
import { Failure } from '../../../core/errors.ts';
import type { Cable, Path } from '../cable.ts';
import type { Check } from '../check.ts';

/** Without the frame check sequence. A VLAN tag makes room for four bytes more. */
const LENGTH = { least: 60, most: 1514, mostTagged: 1518 };
/** IEEE 802's second EtherType for local experiments, which no application has a reason to drop. */
const TEST_TYPE = 0x88b6;
const CUSTOMER_TAG = 0x8100;
const SERVICE_TAG = 0x88a8;
const ADDRESSES_SIZE = 12;
/** The source address tells the check's frames from what an application sends of its own accord. */
const STATION = Buffer.from('026e7463', 'hex');
/** Few enough frames in flight that no queue overflows, so that any loss is a fault. */
const WINDOW = 32;
const SILENCE_LIMIT_MS = 30_000;
const PROBE = { intervalMs: 250, tries: 240 };

type Kind = 'probe' | 'test';
const KIND_BYTE: Record<Kind, number> = { probe: 0, test: 1 };

const addressOf = (kind: Kind, side: number): Buffer => Buffer.from([...STATION, KIND_BYTE[kind], side]);
const isOurs = (frame: Buffer, kind: Kind): boolean =>
  frame.subarray(6, 11).equals(addressOf(kind, 0).subarray(0, 5));

function makeFrame(kind: Kind, side: number, sequence: number, length: number, tags: number[]): Buffer {
  const frame = Buffer.from(Array.from({ length }, (_, at) => at * 7 + sequence * 13 + side));
  frame.set([...addressOf(kind, 1 - side), ...addressOf(kind, side)]);
  let at = ADDRESSES_SIZE;
  for (const tag of tags) {
    const [priority, vlan] = [sequence % 8, 1 + (sequence % 4094)];
    at = frame.writeUInt16BE((priority << 13) | vlan, frame.writeUInt16BE(tag, at));
  }
  frame.writeUInt32BE(sequence, frame.writeUInt16BE(TEST_TYPE, at));
  return frame;
}

export function testFrames(side: number): Buffer[] {
  const frames: Buffer[] = [];
  const add = (length: number, tags: number[]): number =>
    frames.push(makeFrame('test', side, frames.length, length, tags));
  for (let length = LENGTH.least; length <= LENGTH.mostTagged; length++) {
    if (length <= LENGTH.most) add(length, []);
    add(length, [CUSTOMER_TAG]);
    if (length % 64 === 0) add(length, [SERVICE_TAG, CUSTOMER_TAG]);
  }
  // An untagged one comes last, so that its arrival shows which tagged ones were dropped.
  add(LENGTH.least, []);
  return frames;
}

const isTagged = (frame: Buffer): boolean => frame.readUInt16BE(ADDRESSES_SIZE) !== TEST_TYPE;

/** A port may take a moment to see its link, and frames that are sent until then prove nothing. */
async function awaitLink(from: Cable, to: Cable, side: number): Promise<void> {
  for (let attempt = 0; attempt < PROBE.tries; attempt++) {
    const arrival = to.next((frame) => isOurs(frame, 'probe'), PROBE.intervalMs);
    from.send(makeFrame('probe', side, attempt, LENGTH.least, []));
    if (await arrival) return;
  }
  throw new Failure(`No frame crosses the appliance from ${from.role} to ${to.role}.`);
}

function fault(frames: Buffer[], due: number, frame: Buffer, path: Path): string | undefined {
  if (path === 'relay') return 'went through the bypass relay, not the appliance';
  if (frame.equals(frames[due])) return undefined;
  const index = frames.findIndex((sent) => sent.equals(frame));
  if (index > due) return `was lost or overtaken: frame ${index} came in its place`;
  if (index >= 0) return `was due, but frame ${index} came again`;
  if (frame.length !== frames[due].length) return `arrived with ${frame.length} bytes`;
  return `arrived changed, first at byte ${frame.findIndex((byte, at) => byte !== frames[due][at])}`;
}

/** Resolves to the number of frames that crossed. */
async function cross(from: Cable, to: Cable, side: number, mayFilter: boolean): Promise<number> {
  await awaitLink(from, to, side);
  const frames = testFrames(side);
  const { promise, resolve, reject } = Promise.withResolvers<number>();
  let [due, sent, crossed] = [0, 0, 0];
  const fillWindow = (): void => {
    while (sent < Math.min(frames.length, due + WINDOW)) from.send(frames[sent++]);
  };
  const fail = (what: string): void => {
    const tagged = isTagged(frames[due]) ? 'tagged' : 'untagged';
    const frame = `frame ${due} (${frames[due].length} bytes, ${tagged})`;
    reject(new Failure(`From ${from.role} to ${to.role}, ${frame} ${what}.`));
  };
  const silence = setTimeout(() => fail('did not arrive'), SILENCE_LIMIT_MS).unref();
  const receive = (frame: Buffer, path: Path): void => {
    if (!isOurs(frame, 'test') || due === frames.length) return;
    const index = frames.findIndex((other, at) => at >= due && (other.equals(frame) || !isTagged(other)));
    if (mayFilter && frames[index].equals(frame)) due = index;
    const problem = fault(frames, due, frame, path);
    if (problem) fail(problem);
    else {
      crossed++;
      if (++due === frames.length) resolve(crossed);
      fillWindow();
    }
    silence.refresh();
  };
  to.on('frame', receive);
  fillWindow();
  return promise.finally(() => {
    clearTimeout(silence);
    to.off('frame', receive);
  });
}

export function bridgeCheck(mayFilter: boolean): Check<unknown> {
  return {
    async run({ cables: { inside, outside } }): Promise<string> {
      const counts = await Promise.all([
        cross(inside, outside, 0, mayFilter),
        cross(outside, inside, 1, mayFilter),
      ]);
      const [count, all] = [Math.min(...counts), testFrames(0).length];
      const lengths = `${LENGTH.least} to ${LENGTH.mostTagged} bytes`;
      if (count === all)
        return `${count} frames of ${lengths}, tagged and untagged, crossed each way unchanged and in order.`;
      return `${count} of ${all} frames of ${lengths} crossed each way unchanged and in order. The others had VLAN tags, and were dropped.`;
    },
  };
}

export default bridgeCheck(false);
