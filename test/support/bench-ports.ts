/** Sends frames from the interface "left" to "right", and prints the lengths of those that arrive unchanged. */
import { on } from 'node:events';
import { openHostPort } from '../../image/lab/drill/bench/host-port.ts';
import { seeded } from './random.ts';

using left = await openHostPort('inside', 'left');
using right = await openHostPort('outside', 'right');
const header = Buffer.from('02000000000202000000000188b5', 'hex');
const frames = [60, 61, 1514].map((length) => Buffer.concat([header, seeded(length).bytes(length)], length));
const arrivals = on(right.cable, 'frame');
for (const frame of frames) left.cable.send(frame);
const lengths = [];
for await (const [frame] of arrivals) {
  if (frames.some((sent) => sent.equals(frame))) lengths.push(frame.length);
  if (lengths.length === frames.length) break;
}
console.log(JSON.stringify(lengths));
